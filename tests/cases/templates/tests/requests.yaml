version: 1
cases:
- name: a template is filled, and patterns read it back
  query: "{ book(shelf: \"Müller\", id: 2) { shelfId id shelf { name } } }"
  calls: [{method: Get, request: {name: shelves/Müller/books/2}, reply: {name: shelves/Müller/books/2}}]
  data: {book: {shelfId: Müller, id: "2", shelf: {name: shelves/Müller}}}

- name: a caller's text cannot change the path
  query: "{ a: book(shelf: \"1/books/9\", id: 2) { id } b: book(shelf: \"..\", id: 2) { id } c: book(shelf: \"\", id: 2) { id } }"
  data: {a: null, b: null, c: null}
  errors: [a INVALID_ARGUMENT the argument `shelf` must be one plain word, b INVALID_ARGUMENT, c INVALID_ARGUMENT]

- name: an argument that is left out leaves the field unset, and no hole
  query: "{ book(shelf: 1) { heading } }"
  calls: [{method: Get, request: {}, reply: {title: t}}]
  data: {book: {heading: t}}

- name: a quoted value stays in its quotes, and bytes get UTF-8
  query: '{ search(q: "a\" OR \\b", key: "x/ä") { id } }'
  calls: [{method: Find, request: {filter: 'title = "a\" OR \\b" {$args.x} {y}', key: L3gvw6Q=}, reply: {}}]
  data: {search: []}

- name: a part that is null makes no call, and a part may be a @value
  query: "{ a: book(shelf: 1, id: 1) { sequel { id } } b: book(shelf: 1, id: 2) { sequel { id } } }"
  calls:
    - {method: Get, request: {name: shelves/1/books/1}, reply: {name: shelves/1/books/1}}
    - {method: Get, request: {name: shelves/1/books/2}, reply: {name: shelves/1/books/2, series: s}}
    - {method: Get, request: {name: series/s, filter: "https://example.com/2"}, reply: {name: shelves/1/books/3}}
  data: {a: {sequel: null}, b: {sequel: {id: "3"}}}

- name: a batch of templates is matched by the name that its key is read from, and a group widens the mask
  entities: [{__typename: Book, shelfId: "1", id: "1"}, {__typename: Book, shelfId: "2", id: "1"}]
  select: ... on Book { size { width } }
  calls:
    - {method: Find, request: {names: [shelves/1/books/1, shelves/2/books/1], mask: "name,width"}, reply: {books: [{name: shelves/2/books/1, width: 5}]}}
  data: [null, {size: {width: 5}}]

- name: a template of a private value withholds the status
  query: "{ book(shelf: 1, id: 1) { audit } }"
  calls:
    - {method: Get, request: {name: shelves/1/books/1}, reply: {cost: 31337}}
    - {method: Get, request: {name: costs/31337}, status: ABORTED no costs/31337}
  data: {book: {audit: null}}
  errors: [book.audit ABORTED]
  lacks: ["31337"]

- name: values need no call, and one from a header makes the reply personal
  headers: {x-tenant: red}
  query: "{ version greeting(name: \"you all\") nobody: greeting tenant }"
  data: {version: 2, greeting: "Hello, you all!", nobody: null, tenant: red}

- name: a value from the key needs no lookup
  entities: [{__typename: Book, shelfId: "1", id: "9"}]
  select: ... on Book { url }
  data: [{url: "https://example.com/9"}]

- {name: an entity is cached, entities: &shelf [{__typename: Shelf, name: shelves/1}], select: &title "... on Shelf { title }", calls: &load [{method: Get, request: {name: shelves/1}, reply: {name: shelves/1}}], data: &empty [{title: ""}]}
- {name: a template names it, query: "mutation { touch(shelf: 1) { heading } }", calls: [{method: Get, request: {name: "1"}, reply: {}}], data: {touch: {heading: ""}}}
- {name: and it is loaded again, entities: *shelf, select: *title, calls: *load, data: *empty}
