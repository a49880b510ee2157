version: 1
cases:
- name: each form is read, and a pattern writes an argument
  query: "{ book(id: 7) { id digest uuid printed seen due firstEditor } }"
  calls:
    - method: Get
      request: {name: books/7}
      reply: {name: books/7, digest: AP8=, uuid: Ej5FZ+ibEtOkVkJmFBdAAA==, printed: 1714564800, seen: 1714564800250, due: {year: 2024, month: 5, day: 1}, editor_ids: [3, 4]}
  data:
    book: {id: "7", digest: 00ff, uuid: 123e4567-e89b-12d3-a456-426614174000, printed: "2024-05-01T12:00:00Z", seen: "2024-05-01T12:00:00.250Z", due: "2024-05-01", firstEditor: "3"}

- name: zeros read as null, make no reference, and an item that is not there is null
  query: "{ book(id: 7) { uuid printed note author { id } editors { id } firstEditor } }"
  calls: [{method: Get, request: {name: books/7}, reply: {}}]
  data: {book: {uuid: null, printed: null, note: null, author: null, editors: [], firstEditor: null}}

- name: a zero makes no item of a list of references
  query: "{ book(id: 7) { author { id } editors { id } } }"
  calls: [{method: Get, request: {name: books/7}, reply: {author_id: 5, editor_ids: [0, 6]}}]
  data: {book: {author: {id: "5"}, editors: [{id: "6"}]}}

- name: what does not have its form is an error at its own path
  query: "{ a: book(id: 1) { id } b: book(id: 2) { uuid seen due digest } }"
  calls:
    - {method: Get, request: {name: books/1}, reply: {name: books/1/pages/2}}
    - {method: Get, request: {name: books/2}, reply: {uuid: AAE=, seen: "9000000000000000000", due: {year: 2023, month: 2, day: 29}}}
  data: {a: null, b: {uuid: null, seen: null, due: null, digest: ""}}
  errors: [a.id OUT_OF_RANGE pattern, b.uuid OUT_OF_RANGE 16 bytes, b.seen OUT_OF_RANGE, b.due OUT_OF_RANGE]

- name: input fields are written in their forms, and a mask's paths in snake case
  query: "{ like(book: {uuid: \"123E4567-E89B-12D3-A456-426614174000\", printed: \"2024-05-01T14:00:00+02:00\", due: \"2024-05-01\", fields: [\"authorId\", \"editor_ids\"]}) { note } }"
  calls:
    - {method: Get, request: {uuid: Ej5FZ+ibEtOkVkJmFBdAAA==, printed: "1714564800", due: {year: 2024, month: 5, day: 1}, fields: "authorId,editorIds"}, reply: {}}
  data: {like: {note: null}}

- name: an input that does not have its form makes no call
  query: "{ a: like(book: {uuid: \"x\"}) { note } b: like(book: {printed: \"2024-05-01T12:00:00.5Z\"}) { note } c: book(id: \"../admin\") { note } }"
  data: {a: null, b: null, c: null}
  errors: [a INVALID_ARGUMENT a UUID, b INVALID_ARGUMENT whole seconds, c INVALID_ARGUMENT one plain word]

- name: a key is written in its form, and matched in it
  entities: [{__typename: Book, id: "1"}, {__typename: Book, id: "2"}, {__typename: Book, id: a/b}]
  select: ... on Book { note }
  calls: [{method: Find, request: {names: [books/1, books/2]}, reply: {books: [{name: books/2, note: two}]}}]
  data: [null, {note: two}, null]
  errors: [_entities.2 INVALID_ARGUMENT one plain word]

- name: $this has its form where that fits, and is plain in a field that is named for the part
  query: "{ book(id: 7) { twin { note } } }"
  calls:
    - {method: Get, request: {name: books/7}, reply: {name: books/7, digest: AP8=}}
    - {method: Get, request: {name: books/7, digest: AP8=, note: 00ff, book_id: "7"}, reply: {}}
  data: {book: {twin: {note: null}}}
