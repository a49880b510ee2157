version: 1
cases:
- name: equal mutations are not merged, a failed one is not retried, and the next still runs
  query: "mutation { a: write(id: 1) { id } b: write(id: 1) { id } c: write(id: 1) { id } }"
  calls:
    - {method: Write, request: {id: "1"}, reply: {id: first}}
    - {method: Write, request: {id: "1"}, status: UNAVAILABLE}
    - {method: Write, request: {id: "1"}, status: NOT_FOUND}
  data: {a: {id: first}, b: null, c: null}
  errors: [b UNAVAILABLE, c NOT_FOUND]

- name: a mutation's selection is complete before the next one runs
  query: "mutation { a: write(id: 1) { query { post(id: 1) { id } } } b: write(id: 2) { query { post(id: 1) { id } } } }"
  calls:
    - {method: Write, request: {id: "1"}, reply: {}}
    - {method: Get, request: {id: "1"}, reply: {id: before}}
    - {method: Write, request: {id: "2"}, reply: {}}
    - {method: Get, request: {id: "1"}, reply: {id: after}}
  data: {a: {query: {post: {id: before}}}, b: {query: {post: {id: after}}}}

- name: a failure that nulls the whole reply stops the later mutations
  query: "mutation { mustWrite(id: 1) { cover { url } } write(id: 2) { id } }"
  calls: [{method: Write, request: {id: "1"}, reply: {}}]
  errors: [mustWrite.cover INTERNAL]

- name: one that nulls a namespace stops only the rest of that
  query: "mutation { drafts { a: mustWrite(id: 1) { id } b: mustWrite(id: 2) { id } } write(id: 3) { id } }"
  calls: [{method: Write, request: {id: "1"}, status: ABORTED}, {method: Write, request: {id: "3"}, reply: {id: "3"}}]
  data: {drafts: null, write: {id: "3"}}
  errors: [drafts.a ABORTED]

- name: a query field among mutations waits for its turn
  query: "mutation { a: query { post(id: 1) { id } } mustWrite(id: 1) { id } b: query { post(id: 1) { id } } }"
  calls:
    - {method: Get, request: {id: "1"}, reply: {id: before}}
    - {method: Write, request: {id: "1"}, reply: {id: "1"}}
    - {method: Get, request: {id: "1"}, reply: {id: after}}
  data: {a: {post: {id: before}}, mustWrite: {id: "1"}, b: {post: {id: after}}}
