# Draws the output of `bench curves`, which is in the file that the variable curves names.
set terminal svg size 760,280 font "sans-serif,12" background "white"
set multiplot layout 1,2
set logscale xy
set grid
set key top left
set xrange [700:140000]
set xtics ("1,000" 1000, "10,000" 10000, "100,000" 100000)
set xlabel "(S,G) routes of one source"
set style data linespoints
set linetype 1 linecolor "#0072b2" linewidth 2 pointtype 7 pointsize 0.6
set linetype 2 linecolor "#d55e00" linewidth 2 pointtype 5 pointsize 0.6

set ylabel "CPU seconds to build them"
plot curves index 0 using 1:2 title "pimd", "" index 1 using 1:2 title "FRR"
set ylabel "Resident MiB"
unset logscale y
set yrange [0:*]
plot curves index 0 using 1:3 title "pimd", "" index 1 using 1:3 title "FRR"
