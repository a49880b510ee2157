version: 1
cases:
- name: it gives `first` items whatever the server's pages are, and other fields come from the first reply
  query: "{ books(first: 3) { nodes { id } pageInfo { hasNextPage hasPreviousPage } totalCount note } }"
  calls:
    - {method: List, request: {page_size: 3}, reply: {books: [{id: a}], next_page_token: t1, total_size: 9, note: first}}
    - {method: List, request: {page_size: 2, page_token: t1}, reply: {next_page_token: t2}}
    - {method: List, request: {page_size: 2, page_token: t2}, reply: {books: [{id: b}, {id: c}, {id: d}]}}
  data: {books: {nodes: [{id: a}, {id: b}, {id: c}], pageInfo: {hasNextPage: true, hasPreviousPage: false}, totalCount: 9, note: first}}

- name: without `first` it gives one of the server's pages
  query: "{ books { edges { node { id } } pageInfo { hasNextPage } } }"
  calls: [{method: List, request: {}, reply: {books: [{id: a}, {id: b}], next_page_token: t1}}]
  data: {books: {edges: [{node: {id: a}}, {node: {id: b}}], pageInfo: {hasNextPage: true}}}

- name: an empty list has no cursors
  query: "{ books(first: 1) { edges { cursor } pageInfo { hasNextPage startCursor endCursor } } }"
  calls: [{method: List, request: {page_size: 1}, reply: {}}]
  data: {books: {edges: [], pageInfo: {hasNextPage: false, startCursor: null, endCursor: null}}}

- name: a forged cursor and a negative `first` make no call
  query: '{ a: books(after: "bm9uc2Vuc2U") { note } b: books(first: -1) { note } c: plain(after: "") { note } }'
  data: {a: null, b: null, c: null}
  errors: [a INVALID_ARGUMENT not a cursor, b INVALID_ARGUMENT must not be negative, c INVALID_ARGUMENT not a cursor]

- name: an offset is asked for with the size
  query: "{ sliced(first: 2) { nodes { id } pageInfo { hasNextPage } } }"
  calls: [{method: Slice, request: {limit: 2}, reply: {books: [{id: a}, {id: b}], total_size: 2}}]
  data: {sliced: {nodes: [{id: a}, {id: b}], pageInfo: {hasNextPage: false}}}

- name: a plain list is sliced and counted
  query: "{ plain(first: 1) { nodes { id } totalCount pageInfo { hasNextPage } } }"
  calls: [{method: Find, request: {}, reply: {books: [{id: a}, {id: b}]}}]
  data: {plain: {nodes: [{id: a}], totalCount: 2, pageInfo: {hasNextPage: true}}}

- name: a mask names the fields of the items, under both `edges` and `nodes`
  query: "{ masked(first: 1) { edges { node { title } } nodes { id } } }"
  calls: [{method: List, request: {page_size: 1, read_mask: "id,title"}, reply: {books: [{id: a, title: A}]}}]
  data: {masked: {edges: [{node: {title: A}}], nodes: [{id: a}]}}

- name: each window is cached by itself
  query: &windows "{ a: cached(first: 1) { nodes { id } } b: cached(first: 2) { nodes { id } } }"
  calls:
    - {method: List, request: {page_size: 1}, reply: &two {books: [{id: a}, {id: b}]}}
    - {method: List, request: {page_size: 2}, reply: *two}
  data: &both {a: {nodes: [{id: a}]}, b: {nodes: [{id: a}, {id: b}]}}

- {name: and is then a hit, query: *windows, data: *both}

- name: an entity in it invalidates it
  invalidate: [{type: Book, key: {id: b}}]
  query: *windows
  calls: [{method: List, request: {page_size: 2}, reply: *two}]
  data: *both

- name: a batch gives each object a connection of its own
  entities: [{__typename: Shelf, id: s}, {__typename: Shelf, id: t}]
  select: "... on Shelf { books(first: 1) { nodes { id } totalCount } }"
  calls:
    - {method: Find, request: {ids: [s, t]}, reply: {books: [{id: a, shelf_id: s}], next_page_token: p}}
    - {method: Find, request: {ids: [s, t], page_token: p}, reply: {books: [{id: b, shelf_id: s}]}}
  data: [{books: {nodes: [{id: a}], totalCount: 2}}, {books: {nodes: [], totalCount: 0}}]
