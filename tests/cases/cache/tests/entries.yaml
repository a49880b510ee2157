version: 1
cases:
- name: a first read fills the cache, with its keys and what its tags need in the mask
  config: {backends: {main: {retries: 0}}}
  entities: [&a {__typename: Product, id: a}]
  select: &name ... on Product { name }
  calls: [{method: BatchGet, request: {ids: [a], mask: "id,name,sellerId,sku"}, reply: {products: [{id: a, name: A, seller_id: "7"}]}}]
  data: [{name: A}]
  has: ['cache-control: public, max-age=3', '"apolloEntityCacheTags":[["seller-7"]]']

- name: only the misses are asked for, and a failure leaves the hit alone
  entities: [*a, &b {__typename: Product, id: b}]
  select: *name
  calls: [{method: BatchGet, request: &ask-b {ids: [b], mask: "id,name,sellerId,sku"}, status: UNAVAILABLE}]
  data: [{name: A}, null]
  errors: [_entities.1 UNAVAILABLE]
  has: [no-store]

- name: neither an error nor a malformed reply is cached
  entities: [*b]
  select: *name
  calls: [{method: BatchGet, request: *ask-b, hex: 0a 06 0a 01 62 1a 01 ff}]
  data: [{name: null}]
  errors: [_entities.0.name INTERNAL]

- {name: nor is absence, entities: [*b], select: *name, calls: [{method: BatchGet, request: *ask-b, reply: {}}], data: [null], has: [no-store]}

- name: the backend is back
  entities: [*a, *b]
  select: *name
  calls: [{method: BatchGet, request: *ask-b, reply: {products: [{id: b, name: B}]}}]
  data: [{name: A}, {name: B}]

- name: a hit has the life and the tags of its entry
  entities: [*b, *a]
  select: *name
  data: [{name: B}, {name: A}]
  has: ['cache-control: public, max-age=3', '["seller-7"]]']

- {name: a narrower selection shares the entry, entities: [*a], select: "... on Product { sku }", data: [{sku: ""}]}

- name: so do representations that differ in more than their key, and each keeps its own values
  entities: [{__typename: Product, id: a, weight: 1}, {__typename: Product, id: a, weight: 2}]
  select: ... on Product { name weight }
  data: [{name: A, weight: 1}, {name: A, weight: 2}]

- name: an error inside a hit is reported each time, at its own place
  entities: [{__typename: Product, id: a, weight: 1}, {__typename: Product, id: a, weight: heavy}]
  select: ... on Product { name weight }
  data: [{name: A, weight: 1}, {name: A, weight: null}]
  errors: [_entities.1.weight INVALID_ARGUMENT]

- name: a wider one does not, and the new entry covers both
  entities: [*a]
  select: ... on Product { price }
  calls: [{method: BatchGet, request: {ids: [a], mask: "id,name,price,sellerId,sku"}, reply: {products: [{id: a, name: A2, price: 5}]}}]
  data: [{price: 5}]

- {name: nothing is left of the entry that it replaced, entities: [*a], select: *name, data: [{name: A2}]}
- {name: so both are hits, entities: [*a], select: "... on Product { name price }", data: [{name: A2, price: 5}]}

- name: absence is cached under missingTtl
  entities: [&nowhere {__typename: Country, sku: xx}]
  select: &country ... on Country { name }
  calls: [{method: GetCountry, request: {sku: xx}, status: NOT_FOUND}]
  data: [null]

- {name: so it is a hit, entities: [*nowhere], select: *country, data: [null]}

- name: until it is invalidated, and a reply lives as long as its shortest part
  invalidate: [{type: Country, key: {sku: xx}}]
  entities: [*nowhere, *a]
  select: ... on Country { name } ... on Product { price }
  calls: [{method: GetCountry, request: {sku: xx}, reply: {sku: xx, name: X}}]
  data: [{name: X}, {price: 5}]
  lacks: [max-age=3, no-store]

- name: a forwarded header is part of the key
  config: {backends: {main: {headers: {forward: [x-tenant], correlate: [x-id]}}}}
  entities: [&s {__typename: Product, sku: s}]
  select: *name
  headers: {x-tenant: red, x-id: "1"}
  calls: [{method: GetBySku, request: {sku: s}, metadata: {x-tenant: red, x-id: "1"}, reply: {name: Red}}]
  data: [{name: Red}]
  has: ['cache-control: private, max-age=']

- name: another value is another entry
  entities: [*s]
  select: *name
  headers: {x-tenant: blue}
  calls: [{method: GetBySku, request: {sku: s}, metadata: {x-tenant: blue}, reply: {name: Blue}}]
  data: [{name: Blue}]

- {name: and so is none, entities: [*s], select: *name, calls: [{method: GetBySku, request: {sku: s}, reply: {name: None}}], data: [{name: None}]}
- {name: a correlation header is not, entities: [*s], select: *name, headers: {x-tenant: red, x-id: "2"}, data: [{name: Red}], has: ['cache-control: private, max-age=']}
- {name: hits stay apart too, entities: [*s], select: *name, headers: {x-tenant: blue}, data: [{name: Blue}]}

- name: a SHARED entry is loaded for one caller
  entities: [*nowhere]
  select: *country
  headers: {x-tenant: red}
  calls: [{method: GetCountry, request: {sku: xx}, metadata: {x-tenant: red}, reply: {name: X}}]
  data: [{name: X}]

- {name: and serves another, entities: [*nowhere], select: *country, headers: {x-tenant: blue}, data: [{name: X}], has: ['cache-control: public, max-age=']}

- name: but an answer that a header chose is not for others
  query: "{ home { name } }"
  headers: {x-home: xx}
  data: {home: {name: X}}
  has: ['cache-control: private, max-age=']
