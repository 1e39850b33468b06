package stock

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

// Clouds returns the backends that read a cloud's API. Their clients have built-in
// addresses, so only Isolated tests may use them. They set the test's environment.
func (a Aliases) Clouds() Matrix {
	return Matrix{"route53": a.route53, "azure": a.azure, "clouddns": a.cloudDNS}
}

// cloudAPI returns a server, not yet started, that picks a body by the last part of the path.
func cloudAPI(t *testing.T, bodies map[string]string) *httptest.Server {
	harness.MustBeIsolated(t, "a cloud's client")
	api := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, known := bodies[path.Base(r.URL.Path)]
		if !known {
			t.Errorf("the mock was asked for %s", r.URL)
		}
		w.Header()["Content-Type"] = nil // A guess of text/plain would make a token read as a form.
		fmt.Fprint(w, body)
	}))
	t.Cleanup(api.Close)
	return api
}

func setenv(t *testing.T, values map[string]string) {
	for name, value := range values {
		t.Setenv(name, value)
	}
}

const token = `{"access_token":"test","token_type":"Bearer","expires_in":3600,"expires_on":"4102444800"}`

func (a Aliases) route53(t *testing.T, dir string) Use {
	set := func(name, rrtype, data string) string {
		return fmt.Sprintf("<ResourceRecordSet><Name>%s</Name><Type>%s</Type><TTL>300</TTL><ResourceRecords>"+
			"<ResourceRecord><Value>%s</Value></ResourceRecord></ResourceRecords></ResourceRecordSet>",
			name, rrtype, data)
	}
	api := cloudAPI(t, map[string]string{
		"hostedzonesbyname": "<ListHostedZonesByNameResponse/>",
		"rrset": "<ListResourceRecordSetsResponse><ResourceRecordSets>" + set(Zone, "SOA", soaData) +
			a.each("", func(label, target string) string { return set(Name(label), "CNAME", target) }) +
			"</ResourceRecordSets></ListResourceRecordSetsResponse>",
	})
	api.Start()
	empty := harness.WriteFile(t, dir, "empty", "")
	setenv(t, map[string]string{
		"AWS_ENDPOINT_URL": api.URL, "AWS_REGION": "test", "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_PROFILE": "",
		"AWS_CONFIG_FILE": empty, "AWS_SHARED_CREDENTIALS_FILE": empty,
	})
	return a.use("route53 " + Zone + ":Z1")
}

// azure has no setting for its endpoint, so a proxy leads every connection to the mock.
func (a Aliases) azure(t *testing.T, dir string) Use {
	set := func(name, record string) string {
		return fmt.Sprintf(`{"properties":{"fqdn":%q,"TTL":300,%s}}`, name, record)
	}
	api := cloudAPI(t, map[string]string{
		"token": token,
		"recordsets": `{"value":[` + set(Zone, `"SOARecord":{"host":"ns.own.test.","email":"h.own.test",
			"serialNumber":1,"refreshTime":3600,"retryTime":600,"expireTime":86400,"minimumTTL":60}`) + "," +
			a.each(",", func(label, target string) string {
				return set(Name(label), `"CNAMERecord":{"cname":"`+target+`"}`)
			}) + "]}",
	})
	cert, key := harness.Certificate(t, dir, "login.microsoftonline.com", "management.azure.com")
	pair, err := tls.LoadX509KeyPair(cert, key)
	harness.Must(t, err)
	api.TLS = &tls.Config{Certificates: []tls.Certificate{pair}}
	api.StartTLS()
	setenv(t, map[string]string{
		"HTTPS_PROXY": tunnel(t, api.Listener.Addr().String()), "NO_PROXY": "", "no_proxy": "", "SSL_CERT_FILE": cert,
	})
	// With a secret, the client does not look for a managed identity.
	return a.use("azure group:" + Zone + " {\ntenant test\nclient test\nsecret test\nsubscription test\n}")
}

func (a Aliases) cloudDNS(t *testing.T, dir string) Use {
	set := func(name, rrtype, data string) string {
		return fmt.Sprintf(`{"name":%q,"type":%q,"ttl":300,"rrdatas":[%q]}`, name, rrtype, data)
	}
	api := cloudAPI(t, map[string]string{
		"token": token, "zone": "{}",
		"rrsets": `{"rrsets":[` + set(Zone, "SOA", soaData) + "," +
			a.each(",", func(label, target string) string { return set(Name(label), "CNAME", target) }) + "]}",
	})
	api.Start()
	t.Setenv("GCE_METADATA_HOST", api.Listener.Addr().String()) // This keeps the client off the built-in address.
	key, err := rsa.GenerateKey(rand.Reader, 1024)
	harness.Must(t, err)
	account := harness.WriteFile(t, dir, "account.json", fmt.Sprintf(
		`{"type":"service_account","client_email":"a@own.test","private_key":%q,"token_uri":%q}`,
		harness.PrivateKeyPEM(t, key), api.URL+"/token"))
	return a.use(fmt.Sprintf("clouddns %s:project:zone {\ncredentials %s\nendpoint %s\n}", Zone, account, api.URL))
}
