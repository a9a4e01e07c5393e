package printable

import (
	"encoding/json"
	"testing"
)

func TestEscape(t *testing.T) {
	for text, want := range map[string]string{
		"Köln 東京":        "Köln 東京",
		"a\nb\x1b[2J":    `a\u000ab\u001b[2J`,
		"\u202e\u009b":   `\u202e\u009b`,
		"tag \U000e0041": `tag \udb40\udc41`,
		"caf\xe9":        "caf\ufffd",
	} {
		if got := Escape(text); got != want {
			t.Errorf("Escape(%q) = %q, want %q", text, got, want)
		}
		var back string
		if err := json.Unmarshal([]byte(`"`+want+`"`), &back); err != nil || back != string([]rune(text)) {
			t.Errorf("JSON reads %s as %q, %v", want, back, err)
		}
	}
	if got := Lines("a\r\nb"); got != "a\\u000d\nb" {
		t.Errorf("Lines gave %q", got)
	}
}
