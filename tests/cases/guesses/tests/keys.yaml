version: 1
cases:
- name: a child is matched by its parent's id and not by its own, and a request takes the key that it has a place for
  entities: [{__typename: Product, id: "1"}, {__typename: Product, id: "2"}]
  select: ... on Product { reviews { id } stock }
  calls:
    - {method: Reviews, request: {product_ids: ["1", "2"]}, reply: {reviews: [{id: "2", product_id: "1"}]}}
    - {method: Stock, request: {id: "1"}, reply: {amount: 10}}
    - {method: Stock, request: {id: "2"}, reply: {amount: 20}}
  data: [{reviews: [{id: "2"}], stock: 10}, {reviews: [], stock: 20}]

- name: a part of a key may be null
  entities: [{__typename: Part, id: a, pid: null}, {__typename: Part, id: a, pid: p}]
  select: ... on Part { name }
  calls:
    - method: Parts
      request: {keys: [{id: a}, {id: a, pid: p}]}
      reply: {parts: [{id: a, pid: p, name: with}, {id: a, name: without}]}
  data: [{name: without}, {name: with}]

- name: a key may hold a list
  entities: [{__typename: Bundle, products: [{id: a}, {id: b}]}, {__typename: Bundle, products: [{id: ab}]}]
  select: ... on Bundle { name }
  calls:
    - method: Bundles
      request: {bundles: [{products: [{id: a}, {id: b}]}, {products: [{id: ab}]}]}
      reply: {bundles: [{products: [{id: ab}], name: one}, {products: [{id: a}, {id: b}], name: two}]}
  data: [{name: two}, {name: one}]
