version: 1
cases:
- name: an interface does not offer what the router guards on one implementation
  config: {router: {secret: s}, direct_access: {contract: open}, contracts: {open: {exclude: [internal]}}}
  direct: true
  query: "{ person(id: 1) { salary bonus } }"
  errors: ["- GRAPHQL_VALIDATION_FAILED salary", "- GRAPHQL_VALIDATION_FAILED bonus"]

- {name: nor what a contract leaves out of one, direct: true, query: "{ person(id: 1) { note } }", errors: ["- GRAPHQL_VALIDATION_FAILED note"]}

- name: an implementation does not offer what is guarded on an interface
  direct: true
  query: "{ person(id: 1) { ... on Employee { grade badge } } }"
  errors: ["- GRAPHQL_VALIDATION_FAILED grade", "- GRAPHQL_VALIDATION_FAILED badge"]

- name: only the router can give a context
  direct: true
  query: "{ person(id: 1) { ... on Employee { raise(salary: 1) } } }"
  errors: ["- GRAPHQL_VALIDATION_FAILED raise"]

- name: another implementation keeps its own fields
  direct: true
  query: "{ person(id: 1) { id ... on Contractor { salary note } } }"
  calls: [{method: Get, request: {id: "1"}, reply: {id: "1", kind: Contractor, salary: 5, note: hi}}]
  data: {person: {id: "1", salary: 5, note: hi}}

- name: introspection agrees
  direct: true
  query: "{ p: __type(name: \"Person\") { fields { name } } b: __type(name: \"Badged\") { name } }"
  data: {p: {fields: [{name: id}]}, b: null}
