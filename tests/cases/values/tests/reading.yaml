version: 1
cases:
- name: a reply of zero bytes holds defaults, and only what has presence is null
  query: "{ echo { int big flag text reals door labels bins { key } blob bin { size } speed wrapped shelf size } }"
  calls: [{method: Echo, request: {}, hex: ""}]
  data:
    echo: {int: 0, big: "0", flag: false, text: "", reals: [], door: UNSPECIFIED, labels: {}, bins: [], blob: "", bin: null, speed: null, wrapped: null, shelf: null, size: null}

- name: zero is zero where there is presence
  query: "{ echo { speed wrapped row bin { size } } }"
  calls: [{method: Echo, request: {}, reply: {speed: 0, wrapped: 0, row: 0, bin: {}}}]
  data: {echo: {speed: 0, wrapped: 0, row: 0, bin: {size: 0}}}

- name: NaN and infinity are errors at their own paths
  query: "{ echo { real reals } }"
  calls: [{method: Echo, request: {}, reply: {real: "NaN", reals: [2.5, "-Infinity"]}}]
  data: {echo: {real: null, reals: [2.5, null]}}
  errors: [echo.real OUT_OF_RANGE, echo.reals.1 OUT_OF_RANGE]

- name: an unknown enum number is an error alone, in a list and in a map; an alias reads as the first name
  query: "{ echo { door doors doorByName { key value } } }"
  calls: [{method: Echo, request: {}, reply: {door: 42, doors: [CLOSED, 42, DOOR_OPEN], door_by_name: {a: 42}}}]
  data: {echo: {door: null, doors: [SHUT, null, OPEN], doorByName: [{key: a, value: null}]}}
  errors: [echo.door OUT_OF_RANGE, echo.doors.1 OUT_OF_RANGE, echo.doorByName.0.value OUT_OF_RANGE]

- name: a 64-bit number that the schema calls Int is checked
  query: "{ echo { big bigAsInt } }"
  calls: [{method: Echo, request: {}, reply: {big: "2147483648"}}]
  data: {echo: {big: "2147483648", bigAsInt: null}}
  errors: [echo.bigAsInt OUT_OF_RANGE]

- name: maps keep empty entries, and come in key order
  query: "{ echo { labels bins { key value { size } } } }"
  calls: [{method: Echo, request: {}, reply: {labels: {"a-b": "", "": x}, bins: {"10": {size: 1}, "0": {}, "-1": {}, "9": {}}}}]
  data:
    echo:
      labels: {"": x, "a-b": ""}
      bins: [{key: "-1", value: {size: 0}}, {key: "0", value: {size: 0}}, {key: "9", value: {size: 0}}, {key: "10", value: {size: 1}}]

- name: well-known types follow the JSON mapping
  query: "{ echo { extra any at took grid } }"
  calls:
    - method: Echo
      request: {}
      reply: {extra: {k: [1, null]}, any: {"@type": type.googleapis.com/values.Bin, size: 2}, at: "2024-05-01T12:00:00.500Z", took: "-1.5s", grid: [{cells: [1, 2]}, {}]}
  data:
    echo: {extra: {k: [1, null]}, any: {"@type": type.googleapis.com/values.Bin, size: 2}, at: "2024-05-01T12:00:00.500Z", took: "-1.500s", grid: [[1, 2], []]}

- name: an Any of an unknown type, a time out of range and bad UTF-8 are field errors
  query: "{ echo { any at text int } }"
  calls: [{method: Echo, request: {}, hex: 9a 01 05 0a 03 78 2f 79  a2 01 07 08 80 80 80 80 80 20  32 01 ff  08 01}]
  data: {echo: {any: null, at: null, text: null, int: 1}}
  errors: [echo.any OUT_OF_RANGE, echo.at OUT_OF_RANGE, echo.text INTERNAL UTF-8]

- name: the last scalar wins, pieces merge, a later oneof member clears the earlier, and unknown fields are skipped
  query: "{ echo { int shelf row doors bin { size } } }"
  calls: [{method: Echo, request: {}, hex: 08 01  72 01 61  ba 01 02 08 07  f8 07 05  50 01  78 03  ba 01 00  52 02 02 01  08 02}]
  data: {echo: {int: 2, shelf: null, row: 3, doors: [SHUT, OPEN, SHUT], bin: {size: 7}}}

- name: proto2 has its defaults and its groups
  query: "{ old(row: [{cell: 0}, {}]) { id greeting plain row { cell } } }"
  calls: [{method: EchoOld, request: {id: 0, row: [{cell: 0}, {}]}, reply: {id: 4, row: [{cell: 1}, {}]}}]
  data: {old: {id: 4, greeting: hello, plain: null, row: [{cell: 1}, {cell: null}]}}

- name: an empty message is true
  query: "{ ping }"
  calls: [{method: Ping, request: {}, reply: {}}]
  data: {ping: true}
