version: 1
cases:
- name: metadata is sent, and is part of even a shared cache key
  query: "{ a: scoped(space: \"a\") { heading } b: scoped(space: \"b\") { heading } none: scoped { heading } }"
  calls:
    - {method: Get, request: {}, metadata: {x-space: a, x-kind: book}, reply: {title: a}}
    - {method: Get, request: {}, metadata: {x-space: b, x-kind: book}, reply: {title: b}}
    - {method: Get, request: {}, metadata: {x-kind: book}, reply: {title: none}}
  data: {a: {heading: a}, b: {heading: b}, none: {heading: none}}

- {name: so each is a hit of its own, query: "{ scoped(space: \"b\") { heading } }", data: {scoped: {heading: b}}}

- name: text that metadata cannot hold makes no call
  query: "{ scoped(space: \"a\\r\\nx-admin: 1\") { heading } }"
  data: {scoped: null}
  errors: [scoped INVALID_ARGUMENT printable ASCII]

- name: objects go in one batch only with equal metadata
  entities: [{__typename: Book, shelfId: "1", id: a}, {__typename: Book, shelfId: "2", id: b}, {__typename: Book, shelfId: "1", id: c}]
  select: ... on Book { neighbours { heading } }
  calls:
    - {method: Find, request: {names: [a, c]}, metadata: {x-shelf: shelf-1}, reply: {books: [{title: near-c}]}}
    - {method: Find, request: {names: [b]}, metadata: {x-shelf: shelf-2}, reply: {}}
  data: [{neighbours: []}, {neighbours: []}, {neighbours: [{heading: near-c}]}]

- name: the config forwards by prefix, and sets metadata from headers, which a caller cannot set itself
  config:
    backends: {main: {headers: {forward: [x-app-*], set: {x-app-user: $headers.login, x-org: "orgs/{$headers.org}", x-file: {file: token.txt, prefix: "Bearer "}}}}}
  headers: {x-app-b: "2", x-app-a: "1", x-app-user: forged, x-other: "no", login: ann lee, org: acme}
  entities: &shelf [{__typename: Shelf, name: s}]
  select: &title ... on Shelf { title }
  calls: [{method: Get, request: {name: s}, metadata: {x-app-a: "1", x-app-b: "2", x-app-user: ann lee, x-org: orgs/acme, x-file: Bearer t0ken}, reply: {title: ann}}]
  data: [{title: ann}]

- name: all of which counts in the cache key
  headers: {login: bob, org: acme}
  entities: *shelf
  select: *title
  calls: [{method: Get, request: {name: s}, metadata: {x-app-user: bob, x-org: orgs/acme, x-file: Bearer t0ken}, reply: {title: bob}}]
  data: [{title: bob}]

- {name: a missing header makes no call, headers: {org: acme}, entities: *shelf, select: *title, data: [null], errors: [_entities.0 INVALID_ARGUMENT the header `login`]}
- {name: nor does one that is no plain word, headers: {login: bob, org: a/b}, entities: *shelf, select: *title, data: [null], errors: [_entities.0 INVALID_ARGUMENT plain word]}
