version: "2"
run:
  tests: true
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - lll
    - nolintlint
    - revive
    - unconvert
    - wastedassign
  settings:
    depguard:
      rules:
        # Imports point down the list in docs/architecture.md.
        without-coredns:
          files: ["!${base-path}/plugin/**", "!${base-path}/cmd/coredns/**", "!${base-path}/test/**"]
          deny: &coredns
            - pkg: github.com/coredns
              desc: libraries and the dnskeel command do not import CoreDNS or caddy
        validating-cache:
          files: ["${base-path}/plugin/internal/resolver/**", "${base-path}/plugin/internal/upstream/**"]
          deny: *coredns
        internals-of-coredns:
          files: ["${base-path}/plugin/**", "!${base-path}/plugin/internal/compat/**", "!$test"]
          deny:
            - pkg: reflect
              desc: reaches into CoreDNS belong in plugin/internal/compat
            - pkg: unsafe
              desc: reaches into CoreDNS belong in plugin/internal/compat
        ground-floor:
          list-mode: lax
          files: ["${base-path}/internal/**", "!$test"]
          deny:
            - pkg: github.com/dnskeel/dnskeel/
              desc: internal imports no library and no plugin
          allow:
            - github.com/dnskeel/dnskeel/internal/
        ixfrsec:
          list-mode: lax
          files: ["${base-path}/ixfrsec/**", "!$test"]
          deny:
            - pkg: github.com/dnskeel/dnskeel/
              desc: this library imports no other, and no plugin
          allow:
            - github.com/dnskeel/dnskeel/internal/
            - github.com/dnskeel/dnskeel/ixfrsec/internal/
        lower-libraries:
          list-mode: lax
          files: ["${base-path}/dnssec/**", "${base-path}/recurse/**", "${base-path}/rrsetguard/**", "!$test"]
          deny:
            - pkg: github.com/dnskeel/dnskeel/
              desc: these libraries import no other, and no plugin
          allow:
            - github.com/dnskeel/dnskeel/internal/
        upper-libraries:
          list-mode: lax
          files: ["${base-path}/caa/**", "${base-path}/nta/**", "!$test"]
          deny:
            - pkg: github.com/dnskeel/dnskeel/
              desc: caa and nta import only the libraries below them
          allow:
            - github.com/dnskeel/dnskeel/internal/
            - github.com/dnskeel/dnskeel/dnssec
            - github.com/dnskeel/dnskeel/recurse
        shared-by-plugins:
          list-mode: lax
          files: ["${base-path}/plugin/internal/**", "!$test"]
          deny:
            - pkg: github.com/dnskeel/dnskeel/plugin
              desc: what plugins share imports no plugin
          allow:
            - github.com/dnskeel/dnskeel/plugin/internal/
    lll:
      line-length: 120
      tab-width: 4
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
    rules:
      - path: plugin/plugin\.go # importing the plugins is its job
        text: blank-imports
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
