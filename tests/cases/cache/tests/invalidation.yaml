version: 1
cases:
- name: one product is cached by both keys and in a field, beside another with the same request
  entities: &all [{__typename: Product, id: a, weight: 1}, {__typename: Product, sku: s, weight: 1}, {__typename: Product, id: b, weight: 1}]
  select: &both ... on Product { price estimate }
  calls:
    - &load-both
      method: BatchGet
      request: {ids: [a, b], mask: "id,price,sellerId,sku"}
      reply: {products: [&a {id: a, sku: s, seller_id: "7"}, {id: b, sku: t, seller_id: "8"}]}
    - &by-sku {method: GetBySku, request: {sku: s}, reply: *a}
    - &estimate {method: Estimate, request: {amount: 1}, reply: {amount: 9}}
  data: &three [{price: 0, estimate: 9}, {price: 0, estimate: 9}, {price: 0, estimate: 9}]

- {name: all of it is a hit, entities: *all, select: *both, data: *three}

- name: objects that share a request have an entry each
  entities: [{__typename: Product, id: b, weight: 1}]
  select: ... on Product { price estimate }
  data: [{price: 0, estimate: 9}]

- name: other required values are another entry
  entities: [{__typename: Product, id: a, weight: 2}]
  select: ... on Product { estimate }
  calls: [{method: Estimate, request: {amount: 2}, reply: {amount: 18}}]
  data: [{estimate: 18}]

- name: a query that holds the product is cached by its arguments
  query: &top "{ top(sku: \"x\") { id } }"
  calls: &load-top [{method: Top, request: {sku: x}, reply: {products: [*a]}}]
  data: &top-data {top: [{id: a}]}
  has: ['"apolloCacheTags":["top-x"]']

- {name: another product's invalidation leaves it, invalidate: [{type: Product, key: {id: z}}], query: *top, data: *top-data}
- {name: its own tag drops it, invalidate: [{tag: top-x}], query: *top, calls: *load-top, data: *top-data}

- name: invalidating by one key drops the entries of every key, and the cached fields
  invalidate: [{type: Product, key: {sku: s}}]
  entities: *all
  select: *both
  calls: [&load-a {method: BatchGet, request: {ids: [a], mask: "id,price,sellerId,sku"}, reply: {products: [*a]}}, *by-sku, *estimate]
  data: *three

- {name: and the query that holds it, query: *top, calls: *load-top, data: *top-data}

- name: a mutation invalidates by its result
  query: "mutation { update(sku: \"s\") { id } }"
  calls: &update [{method: Update, request: {sku: s}, reply: *a}]
  data: {update: {id: a}}

- {name: so the next read loads, entities: *all, select: *both, calls: [*load-a, *by-sku, *estimate], data: *three}

- name: a mutation invalidates by a tag
  query: "mutation { retire(sku: \"7\") { id } }"
  calls: [{method: Update, request: {sku: "7"}, reply: {}}]
  data: {retire: {id: ""}}

- {name: which drops what has that tag, entities: *all, select: *both, calls: [*load-a, *by-sku], data: *three}

- name: a failed mutation has no result to name its key
  query: "mutation { update(sku: \"s\") { id } }"
  calls: [{method: Update, request: {sku: s}, status: DEADLINE_EXCEEDED}]
  data: {update: null}
  errors: [update DEADLINE_EXCEEDED]

- {name: so it drops the whole type, entities: *all, select: *both, calls: &everything [*load-both, *by-sku, *estimate], data: *three}
- {name: as the admin route can, invalidate: [{type: Product}], entities: *all, select: *both, calls: *everything, data: *three}

- name: another spelling of a number is the same key, also for an entity that a reference copies data from
  invalidate: [{type: Country, key: {sku: "07"}}]
  entities: [{__typename: Product, sku: s}]
  select: ... on Product { price }
  calls: [*by-sku]
  data: [{price: 0}]
