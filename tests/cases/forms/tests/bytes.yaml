version: 1
cases:
- name: text is sent as its UTF-8, and one item of the reply is the result
  query: "{ setting(key: \"/users/1\") { key value } motd }"
  calls:
    - {method: Range, request: {key: L3VzZXJzLzE=}, reply: {kvs: [{key: L3VzZXJzLzE=, value: w6Q=}, {key: eA==}]}}
    - {method: Range, request: {key: L21vdGQ=}, reply: {}}
  data: {setting: {key: /users/1, value: ä}, motd: null}

- name: an entity with a text key is loaded
  entities: &users [{__typename: Setting, key: /users/1}, {__typename: Setting, key: none}]
  select: &value ... on Setting { value }
  calls:
    - &one {method: Range, request: {key: L3VzZXJzLzE=}, reply: {kvs: [{key: L3VzZXJzLzE=, value: eA==}]}}
    - {method: Range, request: {key: bm9uZQ==}, reply: {}}
  data: [{value: x}, null]

- {name: and cached, entities: &user [{__typename: Setting, key: /users/1}], select: *value, data: &x [{value: x}]}
- {name: until its key is invalidated as text, invalidate: [{type: Setting, key: {key: /users/1}}], entities: *user, select: *value, calls: [*one], data: *x}
- {name: or by a mutation, query: "mutation { put(key: \"/users/1\") }", calls: [*one], data: {put: "78"}}
- {name: which loads it again, entities: *user, select: *value, calls: [*one], data: *x}

- name: bytes that are no UTF-8 are an error at their path
  query: "{ setting(key: \"a\") { key value } }"
  calls: [{method: Range, request: {key: YQ==}, reply: {kvs: [{key: YQ==, value: /w==}]}}]
  data: {setting: {key: a, value: null}}
  errors: [setting.value OUT_OF_RANGE not UTF-8]
