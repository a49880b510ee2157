version: 1
cases:
- name: a caller without the secret is refused
  config: {router: {secret: [new, old]}}
  direct: true
  query: "{ __typename }"
  errors: ["- UNAUTHENTICATED"]

- {name: and so is one with a wrong secret, query: "{ __typename }", headers: {outrigger-router-secret: ol}, errors: ["- UNAUTHENTICATED"]}

- name: the router reads private fields, with any listed secret
  headers: &router {outrigger-router-secret: old}
  entities: &one [{__typename: Product, id: a}]
  select: ... on Product { weight dimensions { depth } }
  calls: [{method: Get, request: {id: a}, reply: {weight: 1.5, dimensions: {depth: 2.5}}}]
  data: [{weight: 1.5, dimensions: {depth: 2.5}}]

- name: an error at a private field has neither its name nor its path
  headers: *router
  entities: *one
  select: ... on Product { margin dimensions { depth } weight }
  calls:
    - {method: Get, request: {id: a}, reply: {weight: "NaN", dimensions: {depth: "NaN"}}}
    - {method: Get, request: {id: margin}, status: OUT_OF_RANGE margin 31337 is too high, details: {google.rpc.BadRequest: {field_violations: [{field: title}]}}}
  data: [null]
  errors: [_entities.0 OUT_OF_RANGE, _entities.0 OUT_OF_RANGE, _entities.0 OUT_OF_RANGE]
  lacks: [weight, dimensions, depth, margin, "31337", badRequest]

- name: a call built from a value that the graph leaves out does not repeat it
  headers: *router
  entities: *one
  select: ... on Product { delivery }
  calls:
    - {method: Get, request: {id: a}, reply: {supplier_code: ACME-31337}}
    - {method: Get, request: {supplier_code: ACME-31337}, status: INVALID_ARGUMENT no supplier ACME-31337}
  data: [{delivery: null}]
  errors: [_entities.0.delivery INVALID_ARGUMENT]
  lacks: ["31337"]

- name: introspection shows private names to no one
  headers: *router
  query: "{ d: __type(name: \"Dimensions\") { name } p: __type(name: \"Product\") { fields { name } } }"
  data: {d: null, p: {fields: [{name: id}, {name: stage}, {name: stock}, {name: audited}, {name: staffOnly}, {name: delivery}]}}

- name: a status that repeats a secret of the config is withheld
  config: {backends: {main: {headers: {set: {x-key: Bearer 0123456789abcdef}}}}}
  query: "{ product(id: 1) { id } }"
  calls:
    - {method: Get, request: {id: "1", drafts: true}, metadata: {x-key: Bearer 0123456789abcdef}, status: PERMISSION_DENIED bad key 0123456789abcdef}
  data: {product: null}
  errors: [product PERMISSION_DENIED the backend failed]

- name: also in a cookie, while a plain constant is no secret
  config: {backends: {main: {headers: {set: {cookie: "session=0123456789abcdef; a=b", x-tenant: acme-corporation}}}}}
  query: "{ a: product(id: 1) { id } b: product(id: 2) { id } }"
  calls:
    - {method: Get, request: {id: "1", drafts: true}, metadata: &acme {cookie: "session=0123456789abcdef; a=b", x-tenant: acme-corporation}, status: ABORTED 0123456789abcdef has expired}
    - {method: Get, request: {id: "2", drafts: true}, metadata: *acme, status: ABORTED locked by acme-corporation}
  data: {a: null, b: null}
  errors: [a ABORTED the backend failed, b ABORTED locked by acme-corporation]
