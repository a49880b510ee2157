version: 1
cases:
- name: the router runs an operation, whose plan is then cached
  config: {router: {secret: s}, direct_access: true}
  headers: {outrigger-router-secret: s}
  query: &weight "{ product(id: 1) { weight } }"
  calls: &get [{method: Get, request: {id: "1", drafts: true}, reply: {weight: 1.5, stock: 3, stage: BETA}}]
  data: {product: {weight: 1.5}}

- {name: for another caller the private field does not exist, direct: true, query: *weight, errors: ["- GRAPHQL_VALIDATION_FAILED type `Product` does not have a field `weight`"]}
- {name: just like one that never did, direct: true, query: "{ product(id: 1) { height } }", errors: ["- GRAPHQL_VALIDATION_FAILED type `Product` does not have a field `height`"]}
- name: nor does a field whose rule only the router enforces
  direct: true
  query: "{ product(id: 1) { audited staffOnly } }"
  errors: ["- GRAPHQL_VALIDATION_FAILED audited", "- GRAPHQL_VALIDATION_FAILED staffOnly"]

- {name: nor does _service, direct: true, query: "{ _service { sdl } }", errors: ["- GRAPHQL_VALIDATION_FAILED _service"]}
- {name: nor _entities, direct: true, query: "{ _entities(representations: []) { __typename } }", errors: ["- GRAPHQL_VALIDATION_FAILED _entities"]}
- {name: a wrong secret is not taken for none, query: "{ __typename }", headers: {outrigger-router-secret: t}, errors: ["- UNAUTHENTICATED"]}

- name: the rest is open, without a trace
  direct: true
  query: "{ product(id: 1) { stock stage } }"
  headers: {apollo-federation-include-trace: ftv1}
  calls: *get
  data: {product: {stock: 3, stage: BETA}}
  lacks: [ftv1]

- name: a contract hides fields
  config: {router: {secret: s}, direct_access: {contract: open}, contracts: {open: {include: [public], exclude: [beta]}}}
  direct: true
  query: "{ product(id: 1) { stock } }"
  errors: ["- GRAPHQL_VALIDATION_FAILED stock"]

- {name: and arguments, direct: true, query: "{ product(id: 1, drafts: false) { id } }", errors: ["- GRAPHQL_VALIDATION_FAILED drafts"]}

- name: a hidden argument keeps its default, and a hidden enum value is never shown
  direct: true
  query: "{ product(id: 1) { stage } }"
  calls: *get
  data: {product: {stage: null}}
  errors: [product.stage OUT_OF_RANGE]
  lacks: [BETA]
