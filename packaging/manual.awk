# Prepares a page of docs/ for go-md2man: no title, no links, and tables as
# lists, since a table's cells would not wrap.
NR == 1 { next }
{
	while (match($0, /\[[^]]+\]\([^)]+\)/)) {
		link = substr($0, RSTART + 1, RLENGTH)
		$0 = substr($0, 1, RSTART - 1) substr(link, 1, index(link, "](") - 1) substr($0, RSTART + RLENGTH)
	}
}
!/^\|/ { columns = 0; print; next }
/^\|-/ { next }
{
	gsub(/^\| | ?\|$/, "")
	if (!columns) { columns = split($0, heading, / \| ?/); next }
	split($0, cell, / \| ?/)
	term = cell[1]
	for (i = 2; i < columns; i++) term = term " (" heading[i] ": " cell[i] ")"
	printf "%s\n: %s\n\n", term, cell[columns] == "" ? "-" : cell[columns]
}
