version: 1
cases:
- name: a failed item without a key is placed by position
  entities: &authors [{__typename: Author, id: a}, {__typename: Author, id: b}, {__typename: Author, id: c}]
  select: &name ... on Author { name }
  calls:
    - method: Authors
      request: {ids: [a, b, c]}
      reply: {results: [{author: {id: a, name: Ann}}, {error: {code: 7, message: hidden}}, {error: {code: 5}}]}
  data: [{name: Ann}, null, null]
  errors: [_entities.1 PERMISSION_DENIED hidden]

- name: only the good item was cached, and when the lengths differ all without an answer get the error
  entities: [{__typename: Author, id: a}, {__typename: Author, id: b}, {__typename: Author, id: d}, {__typename: Author, id: e}]
  select: *name
  calls: [{method: Authors, request: {ids: [b, d, e]}, reply: {results: [{error: {code: 14}}, {author: {id: d, name: Di}}]}}]
  data: [{name: Ann}, null, {name: Di}, null]
  errors: [_entities.1 UNAVAILABLE, _entities.3 UNAVAILABLE]

- name: a map gives failures by key
  entities: [{__typename: Book, id: a}, {__typename: Book, id: b}, {__typename: Book, id: c}, {__typename: Book, id: d}]
  select: ... on Book { name }
  calls:
    - method: Books
      request: {ids: [a, b, c, d]}
      reply: {books: [{id: c, name: C}], failures: {a: {code: 7, message: "no"}, b: {code: 5}}}
  data: [null, null, {name: C}, null]
  errors: [_entities.0 PERMISSION_DENIED]

- name: so does a list whose items are keyed like the results
  entities: [{__typename: Shelf, id: a}, {__typename: Shelf, id: b}, {__typename: Shelf, id: c}]
  select: ... on Shelf { name }
  calls:
    - method: Shelves
      request: {ids: [a, b, c]}
      reply: {shelves: [{id: a, name: A}], failures: [{id: c, code: 418}, {id: b, code: 404}]}
  data: [{name: A}, null, null]
  errors: [_entities.2 BACKEND_ERROR]
  has: ['"backendCode":418']
