package harness

import (
	"bytes"
	"encoding/json"
	"net/http"
	"testing"
)

// Etcd starts an etcd that holds the values, and returns its URL.
func Etcd(t testing.TB, values map[string]string) string {
	t.Helper()
	client, peer := "http://"+Addr(Port(t)), "http://"+Addr(Port(t))
	Start(t, Dir(t), "ready to serve client requests", Tool(t, "etcd"),
		"--listen-client-urls", client, "--advertise-client-urls", client,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)
	for key, value := range values {
		body, err := json.Marshal(map[string][]byte{"key": []byte(key), "value": []byte(value)})
		Must(t, err)
		Eventually(t, "etcd to store "+key, func() bool {
			response, err := http.Post(client+"/v3/kv/put", "application/json", bytes.NewReader(body))
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
		})
	}
	return client
}
