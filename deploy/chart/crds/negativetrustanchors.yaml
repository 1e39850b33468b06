apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: negativetrustanchors.dnskeel.github.io
spec:
  group: dnskeel.github.io
  scope: Namespaced
  names:
    kind: NegativeTrustAnchor
    listKind: NegativeTrustAnchorList
    plural: negativetrustanchors
    singular: negativetrustanchor
    shortNames: [nta]
  versions:
    - name: v1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - {name: Domain, type: string, jsonPath: .spec.domain}
        - {name: State, type: string, jsonPath: .status.state}
        - {name: Until, type: string, jsonPath: .spec.until}
        - {name: Force, type: boolean, jsonPath: .spec.force}
        - {name: Reason, type: string, jsonPath: .spec.reason}
        - {name: Message, type: string, jsonPath: .status.message, priority: 1}
        - {name: Age, type: date, jsonPath: .metadata.creationTimestamp}
      schema:
        openAPIV3Schema:
          type: object
          description: Turns DNSSEC validation off for one domain, for a limited time (RFC 7646).
          required: [spec]
          properties:
            spec:
              type: object
              required: [domain, until]
              properties:
                domain:
                  type: string
                  description: The broken domain. The NTA also covers all names below it.
                  minLength: 1
                  maxLength: 1024
                until:
                  type: string
                  format: date-time
                  description: When the NTA ends. At most max_lifetime ahead.
                force:
                  type: boolean
                  description: Keep the NTA to its end even if the domain validates again.
                reason:
                  type: string
                  description: Why. A disclose page shows it to the public.
                  maxLength: 1024
                probe:
                  type: string
                  description: The NAME/TYPE that a recheck asks for instead of the domain's SOA.
                  maxLength: 1100
            status:
              type: object
              properties:
                state:
                  type: string
                  description: Active, Expired, Removed, Validated, Replaced or Refused.
                message:
                  type: string
                history:
                  type: array
                  description: One entry for each domain and end time that the spec has had.
                  items:
                    type: object
                    required: [id, domain, added, until]
                    properties:
                      id: {type: string}
                      domain: {type: string}
                      added: {type: string, format: date-time}
                      addedBy: {type: string}
                      until: {type: string, format: date-time}
                      force: {type: boolean}
                      reason: {type: string}
                      probe: {type: string}
                      ended: {type: string, format: date-time}
                      cause: {type: string, enum: [expired, removed, validated, replaced, refused]}
                      endedBy: {type: string}
                      detail: {type: string}
