version: 1
cases:
- name: a partial object is not completed unless the selection needs it
  query: "{ search { id name } }"
  calls:
    - {method: Search, request: {}, reply: {hits: [{id: a, display_name: A}]}}
  data: {search: [{id: a, name: A}]}

- name: each level costs one round, however many objects it has
  query: "{ search(sku: \"x\") { sku seller { id } reviews(minStars: 2) { stars author { name } } } }"
  calls:
    - {method: Search, request: {sku: x}, reply: {hits: [{id: a}, {id: b}]}}
    - {method: BatchGetLamps, request: {ids: [a, b]}, reply: {lamps: [{id: a, sku: s, seller_ref: 5}, {id: b, sku: t, seller_ref: 6}]}}
    - method: ListReviews
      request: {filter: {lamp_ids: [a, b], min_stars: 2}}
      reply: {reviews: [{lamp_id: a, stars: 5, author_id: 1}, {lamp_id: z}, {lamp_id: a, stars: 4, author_id: 2}]}
    - {method: BatchGetSellers, request: {ids: ["1", "2"], read_mask: "id,name"}, reply: {sellers: {"1": {name: One}}}}
  data:
    search:
      - {sku: s, seller: {id: "5"}, reviews: [{stars: 5, author: {name: One}}, {stars: 4, author: null}]}
      - {sku: t, seller: {id: "6"}, reviews: []}

- name: different arguments are different batches
  entities: [{__typename: Lamp, id: a}]
  select: "... on Lamp { good: reviews(minStars: 4) { stars } all: reviews { stars } }"
  calls:
    - {method: ListReviews, request: {filter: {lamp_ids: [a], min_stars: 4}}, reply: {}}
    - {method: ListReviews, request: {filter: {lamp_ids: [a]}}, reply: {reviews: [{lamp_id: a, stars: 1}]}}
  data: [{good: [], all: [{stars: 1}]}]

- name: a repeated source makes a list of references, and an empty id makes none
  entities: [{__typename: Lamp, id: a}]
  select: ... on Lamp { related { name } fan { blades } }
  calls:
    - {method: BatchGetLamps, request: {ids: [a]}, reply: {lamps: [{id: a, related_ids: [b, gone]}]}}
    - {method: BatchGetLamps, request: {ids: [b, gone]}, reply: {lamps: [{id: b, display_name: B}]}}
  data: [{related: [{name: B}, null], fan: null}]

- name: a reference can be made from an argument
  query: "{ a: fanById(id: 1) { id } b: fanById(id: 2) { blades } }"
  calls:
    - {method: GetFan, request: {id: "2"}, reply: {blades: 5}}
  data: {a: {id: "1"}, b: {blades: 5}}

- name: required objects and lists are batched, and a missing value never becomes a zero
  entities:
    - {__typename: Crate, id: a, weight: 5, parts: [{grams: 1}, {grams: 0}]}
    - {__typename: Crate, id: b, parts: []}
    - {__typename: Crate, id: c, weight: 0, parts: null}
    - {__typename: Crate, id: d, weight: 1, parts: [{}]}
  select: ... on Crate { estimate }
  calls:
    - {method: Estimate, request: {parcels: [{grams: 5, parts: [{grams: 1}, {}]}, {}]}, reply: {cents: [70, 0]}}
  data: [{estimate: 70}, {estimate: null}, {estimate: 0}, {estimate: null}]
  errors: [_entities.1.estimate INVALID_ARGUMENT lacks, _entities.3.estimate INVALID_ARGUMENT lacks]
  lacks: [weight, grams]

- name: a reply of the wrong length fails a batch by position
  entities: [{__typename: Crate, id: a, weight: 1, parts: []}, {__typename: Crate, id: b, weight: 2, parts: []}]
  select: ... on Crate { estimate }
  calls:
    - {method: Estimate, request: {parcels: [{grams: 1}, {grams: 2}]}, reply: {cents: [1]}}
  data: [{estimate: null}, {estimate: null}]
  errors: [_entities.0.estimate INTERNAL one item for each, _entities.1.estimate INTERNAL]

- name: two items with one key go in two calls, since their replies would look alike
  entities: [{__typename: Crate, id: a, weight: 1}, {__typename: Crate, id: a, weight: 2}]
  select: ... on Crate { slot { label } }
  calls:
    - {method: BatchGetSlots, request: {keys: [{city: a, row: 1}]}, reply: {slots: [{place: {city: a}, label: light}]}}
    - {method: BatchGetSlots, request: {keys: [{city: a, row: 2}]}, reply: {slots: [{place: {city: a}, label: heavy}]}}
  data: [{slot: {label: light}}, {slot: {label: heavy}}]

- name: a null that the request cannot express makes no call
  entities: [{__typename: Crate, id: a, price: null}, {__typename: Crate, id: b, price: 9}]
  select: ... on Crate { tax }
  headers: {x-region: north}
  calls:
    - {method: Tax, request: {price: 9, region: north}, reply: {cents: [1, 2]}}
  data: [{tax: null}, {tax: [1, 2]}]

- name: a missing header never becomes an empty string
  entities: [{__typename: Crate, id: b, price: 9}]
  select: ... on Crate { tax }
  data: [{tax: null}]
  errors: [_entities.0.tax INVALID_ARGUMENT x-region]

- name: only the listed headers reach a backend
  config: {backends: {main: {headers: {forward: [x-tenant], correlate: [x-request-id], set: {x-key: k}}}}}
  query: "{ search { sku } }"
  headers: {X-Tenant: red, x-other: o, x-request-id: "1", x-key: forged, grpc-encoding: snappy}
  calls:
    - {method: Search, request: {}, metadata: &passed {x-tenant: red, x-request-id: "1", x-key: k}, reply: {hits: [{id: a}]}}
    - {method: BatchGetLamps, request: {ids: [a]}, metadata: *passed, reply: {lamps: [{id: a, sku: s}]}}
  data: {search: [{sku: s}]}

- name: an empty item keeps its place in a batch
  config: {}
  entities: [{__typename: Crate, id: a, price: 10}, {__typename: Crate, id: b, price: null}, {__typename: Crate, id: c, price: 30}]
  select: ... on Crate { premium }
  calls: [{method: Insure, request: {values: [{cents: 10}, {}, {cents: 30}]}, reply: {cents: [1, 2, 3]}}]
  data: [{premium: 1}, {premium: 2}, {premium: 3}]
