apiVersion: v2
name: dnskeel
description: CoreDNS as a validating cluster resolver, or as a secondary with IXFR
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
