version: 1
cases:
- name: the router selects a private field by its salted name
  config: {private_names: {salt: 0123456789abcdef}}
  entities: [{__typename: Product, id: a}]
  select: ... on Product { code_c0564fde50df9732b11921c7 }
  calls: [{method: Get, request: {id: a}, reply: {code: c}}]
  data: [{code_c0564fde50df9732b11921c7: c}]

- name: and not by its plain one
  query: "{ _entities(representations: []) { ... on Product { code } } }"
  errors: ["- GRAPHQL_VALIDATION_FAILED code"]

- name: a salted key and a salted required value are read under their plain names
  entities: [{__typename: Product, code_c0564fde50df9732b11921c7: c, weight_1290623c48312645ea249894: 5, weight: 1}]
  select: &both ... on Product { id estimate }
  calls: &calls
    - {method: Get, request: {code: c}, reply: {id: a}}
    - {method: Get, request: {weight: 5}, reply: {cents: 50}}
  data: &answer [{id: a, estimate: 50}]

- name: a value under the plain name is not taken
  entities: [{__typename: Product, id: a, weight: 1}]
  select: ... on Product { estimate }
  data: [{estimate: null}]
  errors: [_entities.0.estimate INVALID_ARGUMENT lacks]

- name: while a live graph moves, the old supergraph is served
  config: {private_names: {salt: 0123456789abcdef, accept_plain: true}}
  entities: [{__typename: Product, code: c, weight: 5}]
  select: ... on Product { id estimate code }
  calls: *calls
  data: [{id: a, estimate: 50, code: c}]

- name: and so is the new one
  entities: [{__typename: Product, code_c0564fde50df9732b11921c7: c, weight_1290623c48312645ea249894: 5}]
  select: *both
  calls: *calls
  data: *answer
