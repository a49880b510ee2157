version: 1
cases:
- name: a concrete type comes from a oneof, an Any or a discriminator
  query: |
    { post(id: 1) { body { ...C } attachments { ...C } actors { __typename name ... on Bot { version } } } }
    fragment C on Content { __typename ... on Photo { url } ... on Survey { votes } }
  calls:
    - method: Get
      request: {id: "1"}
      reply:
        poll: {}
        attachments: [{"@type": x/graph.Photo, url: u}, {"@type": x/graph.Audio}]
        actors: [{kind: KIND_ROBOT, name: r, version: 2}, {kind: KIND_PERSON, name: p}, {kind: 9}]
  data:
    post:
      body: {__typename: Survey, votes: 0}
      attachments: [{__typename: Photo, url: u}, null]
      actors: [{__typename: Bot, name: r, version: 2}, {__typename: Person, name: p}, null]
  errors: [post.attachments.1 OUT_OF_RANGE, post.actors.2 OUT_OF_RANGE]

- name: fields merge, and conditions follow each request's variables
  query: &conditional "query($a: Boolean!, $b: Boolean = true) { post(id: 1) { a: id @skip(if: $a) } post(id: 1) { ... @include(if: $b) { b: id } } }"
  variables: {a: false}
  calls: &get [{method: Get, request: {id: "1"}, reply: {id: "1"}}]
  data: {post: {a: "1", b: "1"}}

- {name: the same text with other conditions, query: *conditional, variables: {a: true, b: false}, calls: *get, data: {post: {}}}

- name: a null bubbles to the nearest nullable field
  query: "{ post(id: 1) { id cover { url } } __typename }"
  calls: *get
  data: {post: null, __typename: Query}
  errors: [post.cover INTERNAL Cannot return null]
  has: ['"locations":[{"line":1,"column":20}]']

- name: NOT_FOUND is null for a nullable field
  query: "{ post(id: 1) { id } }"
  calls: &absent [{method: Get, request: {id: "1"}, status: NOT_FOUND no such post}]
  data: {post: null}

- {name: and an error for another, query: "{ required(id: 1) { id } }", calls: *absent, errors: [required NOT_FOUND no such post]}

- name: a namespace makes no call of its own
  query: "{ archive { __typename first { query { post(id: 1) { id } } } } }"
  calls: [{method: Get, request: {id: first}, reply: {}}, {method: Get, request: {id: "1"}, reply: {id: "1"}}]
  data: {archive: {__typename: Archive, first: {query: {post: {id: "1"}}}}}

- name: introspection stands beside data
  query: "query($n: String!) { t: __type(name: $n) { fields(includeDeprecated: true) { name deprecationReason } } post(id: 1) { id } }"
  variables: {"n": Archive}
  calls: *get
  data: {t: {fields: [{name: first, deprecationReason: Use post.}]}, post: {id: "1"}}

- name: a status brings its details, but not its debug information
  query: "{ post(id: 1) { id } }"
  calls:
    - method: Get
      request: {id: "1"}
      status: 'INVALID_ARGUMENT a "bad" title'
      details: &details
        google.rpc.BadRequest: {field_violations: [{field: title, description: too long}]}
        google.rpc.ErrorInfo: {reason: QUOTA, domain: example.com, metadata: {limit: "5"}}
        google.rpc.RetryInfo: {retry_delay: 1.5s}
        google.rpc.DebugInfo: {stack_entries: [stack], detail: secret}
  data: {post: null}
  errors: ['post INVALID_ARGUMENT a "bad" title']
  has:
    - '"badRequest":{"fieldViolations":[{"field":"title","description":"too long"}]}'
    - '"errorInfo":{"reason":"QUOTA","domain":"example.com","metadata":{"limit":"5"}}'
    - '"retryInfo":{"retryDelay":"1.500s"}'
  lacks: [secret, stack]

- name: malformed details are left out
  query: "{ post(id: 1) { id } }"
  calls: [{method: Get, request: {id: "1"}, status: ABORTED try again, details: ff ff ff ff ff}]
  data: {post: null}
  errors: [post ABORTED try again]

- name: the text of an internal error is not sent
  query: "{ post(id: 1) { id } }"
  calls: &internal [{method: Get, request: {id: "1"}, status: INTERNAL table posts is locked, details: *details}]
  data: {post: null}
  errors: [post INTERNAL]
  lacks: [locked, badRequest]

- {name: a syntax error, query: "{ post(", errors: ["- GRAPHQL_PARSE_FAILED", "- GRAPHQL_PARSE_FAILED", "- GRAPHQL_PARSE_FAILED"]}
- {name: an unknown field, query: "{ nothing }", errors: ["- GRAPHQL_VALIDATION_FAILED nothing"]}
- {name: a fragment that spreads itself, query: "{ ...A } fragment A on Query { ...A }", errors: ["- GRAPHQL_VALIDATION_FAILED"]}

- name: a wrong variable is named and not repeated
  query: "query($id: ID!) { post(id: $id) { id } }"
  variables: {id: [hunter2]}
  errors: ["- BAD_USER_INPUT `$id` must be `ID!`"]
  lacks: [hunter2]

- name: the text of an internal error is sent when the config says so
  config: {backends: {main: {expose_internal_errors: true}}}
  query: "{ post(id: 1) { id } }"
  calls: *internal
  data: {post: null}
  errors: [post INTERNAL locked]
