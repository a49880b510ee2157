version: 1
cases:
- name: a list follows its pages, empty ones too
  query: "{ all { id } }"
  calls:
    - {method: List, request: {}, reply: {books: [{id: a}], next_page_token: t1}}
    - {method: List, request: {page_token: t1}, reply: {next_page_token: t2}}
    - {method: List, request: {page_token: t2}, reply: {books: [{id: b}]}}
  data: {all: [{id: a}, {id: b}]}

- name: offsets go on until a page is empty, since a server may give fewer than asked
  query: "{ allByOffset { id } }"
  calls:
    - {method: Slice, request: {limit: 100}, reply: {books: [{id: a}, {id: b}]}}
    - {method: Slice, request: {limit: 100, offset: "2"}, reply: {}}
  data: {allByOffset: [{id: a}, {id: b}]}

- name: a batch follows a token without being told to
  entities: [{__typename: Book, id: a}, {__typename: Book, id: b}, {__typename: Book, id: c}, {__typename: Book, id: d}]
  select: ... on Book { title }
  calls:
    - {method: Find, request: {ids: [a, b, c, d]}, reply: {books: [{id: a, title: A}, {id: b, title: B}], next_page_token: p}}
    - {method: Find, request: {ids: [a, b, c, d], page_token: p}, reply: {books: [{id: c, title: C}, {id: d, title: D}]}}
  data: [{title: A}, {title: B}, {title: C}, {title: D}]

- name: a token that repeats is an error
  query: "{ all { id } }"
  calls:
    - {method: List, request: {}, reply: {next_page_token: t}}
    - {method: List, request: {page_token: t}, reply: {next_page_token: t}}
  data: {all: null}
  errors: [all INTERNAL a second time]

- name: a later page that is not found is a failure, not an absence
  query: "{ all { id } }"
  calls:
    - {method: List, request: {}, reply: {books: [{id: a}], next_page_token: t}}
    - {method: List, request: {page_token: t}, status: NOT_FOUND expired}
  data: {all: null}
  errors: [all NOT_FOUND]

- name: nor is it one for a batch
  entities: [{__typename: Book, id: a}]
  select: ... on Book { title }
  calls:
    - {method: Find, request: {ids: [a]}, reply: {books: [{id: a}], next_page_token: p}}
    - {method: Find, request: {ids: [a], page_token: p}, status: NOT_FOUND expired}
  data: [null]
  errors: [_entities.0 NOT_FOUND]

- name: pages without end stop at the limit
  config: {limits: {backend_calls: 2}}
  query: "{ all { id } }"
  calls:
    - {method: List, request: {}, reply: {next_page_token: "1"}}
    - {method: List, request: {page_token: "1"}, reply: {next_page_token: "2"}}
  data: {all: null}
  errors: [all LIMIT_EXCEEDED backend_calls]
