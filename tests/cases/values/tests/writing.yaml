version: 1
cases:
- name: wide integers are exact as literals
  query: "{ echo(input: {big: 9007199254740993, huge: 18446744073709551615, wide: 4000000000}) { big huge wide } }"
  calls: &wide
    - method: Echo
      request: &numbers {big: "9007199254740993", huge: "18446744073709551615", wide: 4000000000}
      reply: *numbers
  data: {echo: *numbers}

- name: and as variables, in text or as numbers
  query: "query($i: AllInput!) { echo(input: $i) { big huge wide } }"
  variables: {i: {big: 9007199254740993, huge: "18446744073709551615", wide: 4000000000}}
  calls: *wide
  data: {echo: *numbers}

- name: a number out of range is refused
  query: "{ a: echo(input: {big: 9223372036854775808}) { big } b: echo(input: {huge: -1}) { big } c: echo(input: {wide: 4294967296}) { big } }"
  data: {a: null, b: null, c: null}
  errors: [a INVALID_ARGUMENT `big`, b INVALID_ARGUMENT `huge`, c INVALID_ARGUMENT `wide`]

- name: either name of an alias sends its number
  query: "{ a: echo(input: {door: SHUT}) { door } b: echo(input: {door: CLOSED}) { door } }"
  calls: [{method: Echo, request: {door: SHUT}, reply: {door: 1}}]
  data: {a: {door: SHUT}, b: {door: SHUT}}

- name: empty map entries and zeros with presence reach the wire
  query: "query($l: JSON) { echo(input: {labels: $l, bins: {key: 0, value: {}}, row: 0, speed: 0, wrapped: 0, shelf: null}) { int } }"
  variables: {l: {"a-b": ""}}
  calls: [{method: Echo, request: {labels: {"a-b": ""}, bins: {"0": {}}, row: 0, speed: 0, wrapped: 0}, reply: {}}]
  data: {echo: {int: 0}}

- name: a repeated map key and two members of a oneof are refused
  query: "{ a: echo(input: {bins: [{key: 1, value: {}}, {key: \"01\", value: {}}]}) { int } b: echo(input: {shelf: \"a\", row: 0}) { int } }"
  data: {a: null, b: null}
  errors: [a INVALID_ARGUMENT no key is repeated, b INVALID_ARGUMENT oneof]

- name: a oneOf input fills the oneof of its name
  query: "{ find(by: {row: 0}) { int } }"
  calls: [{method: Echo, request: {row: 0}, reply: {}}]
  data: {find: {int: 0}}

- name: a oneOf variable needs exactly one field
  query: "query($by: By!) { find(by: $by) { int } }"
  variables: {by: {row: 0, shelf: a}}
  errors: ["- BAD_USER_INPUT exactly one"]

- name: nested lists, recursive inputs, defaults and well-known types are written
  query: |
    { echo(input: {grid: [[1], []], folder: {children: {name: "b"}}, extra: {k: [1.5, null]}, at: "2024-05-01T14:00:00+02:00", took: "1.5s", blob: "_-8", size: LARGE}) { size } }
  calls:
    - method: Echo
      request: {grid: [{cells: [1]}, {}], folder: {name: new, children: [{name: b}]}, extra: {k: [1.5, null]}, at: "2024-05-01T12:00:00Z", took: "1.500s", blob: "/+8=", size: l}
      reply: {size: s}
  data: {echo: {size: SMALL}}

- name: a time without a zone is refused, and the error does not repeat it
  query: "{ echo(input: {at: \"2024-05-01T12:34:56\"}) { int } }"
  data: {echo: null}
  errors: [echo INVALID_ARGUMENT RFC 3339]
  lacks: ["12:34:56"]

- name: constants are written by the request's types
  query: "{ constants { int } }"
  calls: [{method: Echo, request: {text: $5, doors: [DOOR_OPEN, SHUT], labels: {a: b}, bin: {}, at: "2024-05-01T12:00:00Z"}, reply: {}}]
  data: {constants: {int: 0}}
