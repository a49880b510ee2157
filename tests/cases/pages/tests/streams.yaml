version: 1
cases:
- name: a stream is collected into a list
  query: "{ exported { id } exportedPages { id } }"
  calls:
    - {method: Export, request: {}, stream: [{id: a}, {}, {id: b}]}
    - {method: ExportPages, request: {}, stream: [{books: [{id: a}, {id: b}]}, {}, {books: [{id: c}]}]}
  data: {exported: [{id: a}, {id: ""}, {id: b}], exportedPages: [{id: a}, {id: b}, {id: c}]}

- {name: an empty one too, query: "{ exported { id } }", calls: [{method: Export, request: {}, stream: []}], data: {exported: []}}

- name: one that fails half-way is no shorter list, and no absence
  query: "{ exported { id } exportedPages { id } }"
  calls:
    - {method: Export, request: {}, stream: [{id: a}], status: ABORTED cut}
    - {method: ExportPages, request: {}, stream: [{books: [{id: a}]}], status: NOT_FOUND gone}
  data: {exported: null, exportedPages: null}
  errors: [exported ABORTED, exportedPages NOT_FOUND]

- name: a stream gives a batch its items
  entities: [{__typename: Copy, id: a}, {__typename: Copy, id: b}, {__typename: Copy, id: c}]
  select: ... on Copy { title }
  calls: [{method: Export, request: {ids: [a, b, c]}, stream: [{id: c, title: C}, {id: a, title: A}]}]
  data: [{title: A}, null, {title: C}]

- name: a client stream is sent the one request
  query: 'mutation { upload(title: "T") { id } }'
  calls: [{method: Upload, request: {title: T}, reply: {id: a}}]
  data: {upload: {id: a}}

- name: so is a two-way stream
  query: "{ exchanged(ids: [1]) { id } }"
  calls: [{method: Exchange, request: {ids: ["1"]}, stream: [{id: a}, {id: b}]}]
  data: {exchanged: [{id: a}, {id: b}]}

- name: a stream without end stops at the limit, even if its messages are empty
  config: {limits: {reply_size: 4KiB}}
  query: "{ exported { id } }"
  calls: [{method: Export, request: {}, stream: [{}], endless: true}]
  data: {exported: null}
  errors: [exported LIMIT_EXCEEDED reply_size]
