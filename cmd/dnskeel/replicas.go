package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/dnskeel/dnskeel/internal/printable"
)

// replicaNote says that the command with args reached only the server on host, and how to reach the others.
func replicaNote(host string, args []string) string {
	note := fmt.Sprintf("note: this reached one replica only, %s. To reach all, ", printable.Text(host))
	namespace, selector := os.Getenv("DNSKEEL_POD_NAMESPACE"), os.Getenv("DNSKEEL_POD_SELECTOR")
	// The variables describe this pod, so they say nothing of a server elsewhere.
	if here, _ := os.Hostname(); here != host || namespace == "" || selector == "" {
		return note + `see "Several replicas" in the runbook, docs/runbook.md.`
	}
	kubectl := shellWords("kubectl", "-n", namespace)
	return note + fmt.Sprintf("run:\n  for p in $(%s get pods -l %s -o name); do %s exec $p -- dnskeel %s; done",
		kubectl, shellWords(selector), kubectl, shellWords(args...))
}

var plainWord = regexp.MustCompile(`^[\w.,:/=@+-]+$`)

// shellWords quotes words so that a shell reads them as they are.
func shellWords(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if !plainWord.MatchString(word) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}
