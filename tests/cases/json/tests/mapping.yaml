version: 1
cases:
- name: a type URL needs no slash
  query: &read "{ echo }"
  calls: [{method: Echo, request: {}, hex: 0a 12 22 10 0a 0a 6a 73 6f 6e 2e 49 6e 6e 65 72 12 02 08 07}]
  data: {echo: {any: {"@type": json.Inner, huge: "7"}}}

- {name: an empty Any is an empty object, query: *read, calls: [{method: Echo, request: {}, hex: 0a 02 22 00}], data: {echo: {any: {}}}}

- name: an Any of Empty has only its type, which the protos need not import
  query: *read
  calls: [{method: Echo, request: {}, hex: 0a 1b 22 19 0a 17 74 2f 67 6f 6f 67 6c 65 2e 70 72 6f 74 6f 62 75 66 2e 45 6d 70 74 79}]
  data: {echo: {any: {"@type": t/google.protobuf.Empty}}}

- name: a Duration whose parts differ in sign is no Duration
  query: *read
  calls: [{method: Echo, request: {}, hex: 0a 0f 12 0d 08 01 10 ff ff ff ff ff ff ff ff ff 01}]
  data: {echo: null}
  errors: [echo OUT_OF_RANGE]

- name: nor are negative nanos a Timestamp
  query: *read
  calls: [{method: Echo, request: {}, hex: 0a 0d 1a 0b 10 ff ff ff ff ff ff ff ff ff 01}]
  data: {echo: null}
  errors: [echo OUT_OF_RANGE]

- name: a number past its type and a null in a map are refused
  query: "{ a: echo(inner: {huge: 18446744073709551616}) b: echo(inner: {labels: {a: null}}) }"
  data: {a: null, b: null}
  errors: [a INVALID_ARGUMENT, b INVALID_ARGUMENT]

- name: bytes may be URL-safe and unpadded
  query: '{ echo(inner: {blob: "-_"}) }'
  calls: [{method: Echo, request: {inner: {blob: +w==}}, reply: {inner: {}}}]
  data: {echo: {}}
