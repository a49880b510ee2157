version: 1
cases:
- name: mixed types come back in the caller's order, whatever the backend's
  entities: [{__typename: Lamp, id: c}, {__typename: Fan, id: a}, {__typename: Lamp, id: a}]
  select: __typename ... on Lamp { name } ... on Fan { blades }
  calls:
    - {method: BatchGetLamps, request: {ids: [c, a]}, reply: {lamps: [{id: a, display_name: A}, {id: c, display_name: C}]}}
    - {method: GetFan, request: {id: a}, reply: {id: a, blades: 3}}
  data: [{__typename: Lamp, name: C}, {__typename: Fan, blades: 3}, {__typename: Lamp, name: A}]

- name: an entity that the batch omits is null, and so is one that is NOT_FOUND
  entities: [{__typename: Lamp, id: a}, {__typename: Lamp, id: gone}, {__typename: Fan, id: gone}]
  select: ... on Lamp { name } ... on Fan { blades }
  calls:
    - {method: BatchGetLamps, request: {ids: [a, gone]}, reply: {lamps: [{id: a, display_name: A}, {id: unasked}]}}
    - {method: GetFan, request: {id: gone}, status: NOT_FOUND}
  data: [{name: A}, null, null]

- name: a batch that fails as a whole for one missing entity keeps the others
  entities: [{__typename: Lamp, id: a}, {__typename: Lamp, id: gone}]
  select: ... on Lamp { name }
  calls:
    - {method: BatchGetLamps, request: {ids: [a, gone]}, status: NOT_FOUND}
    - {method: BatchGetLamps, request: {ids: [a]}, reply: {lamps: [{id: a, display_name: A}]}}
    - {method: BatchGetLamps, request: {ids: [gone]}, status: NOT_FOUND}
  data: [{name: A}, null]

- name: duplicates do not count against maxBatch
  entities: [{__typename: Lamp, id: a}, {__typename: Lamp, id: b}, {__typename: Lamp, id: a}, {__typename: Lamp, id: a}]
  select: ... on Lamp { name }
  calls:
    - {method: BatchGetLamps, request: {ids: [a, b]}, reply: {lamps: [{id: a, display_name: A}, {id: b, display_name: B}]}}
  data: [{name: A}, {name: B}, {name: A}, {name: A}]

- name: a failed chunk takes only its own entities
  entities: [{__typename: Lamp, id: a}, {__typename: Lamp, id: b}, {__typename: Lamp, id: c}, {__typename: Lamp, id: a}]
  select: ... on Lamp { name }
  calls:
    - {method: BatchGetLamps, request: {ids: [a, b]}, status: PERMISSION_DENIED not yours}
    - {method: BatchGetLamps, request: {ids: [c]}, reply: {lamps: [{id: c, display_name: C}]}}
  data: [null, null, {name: C}, null]
  errors: [_entities.0 PERMISSION_DENIED not yours, _entities.1 PERMISSION_DENIED, _entities.3 PERMISSION_DENIED]

- name: a selection of the key alone makes no call
  entities: [{__typename: Lamp, id: 7}, {__typename: Slot, place: {city: Oslo}, row: 0}]
  select: ... on Lamp { id } ... on Slot { place { city } row }
  data: [{id: "7"}, {place: {city: Oslo}, row: 0}]

- name: each key has its own lookup
  entities: [{__typename: Lamp, sku: s}, {__typename: Lamp, id: a}, {__typename: Lamp, id: null, sku: s}]
  select: ... on Lamp { id sku watts }
  calls:
    - {method: GetLampBySku, request: {sku: s}, reply: {lamp: {id: b, sku: s, spec: {watts: 0}}}}
    - {method: BatchGetLamps, request: {ids: [a]}, reply: {lamps: [{id: a, sku: t}]}}
  data: [{id: b, sku: s, watts: 0}, {id: a, sku: t, watts: null}, {id: b, sku: s, watts: 0}]

- name: a composite, nested key matches by value, zeros included
  entities: [{__typename: Slot, place: {city: Oslo}, row: 0}, {__typename: Slot, place: {city: Oslo}, row: 1}]
  select: ... on Slot { label place { floor } }
  calls:
    - method: BatchGetSlots
      request: {keys: [{city: Oslo}, {city: Oslo, row: 1}]}
      reply: {slots: [{place: {city: Oslo, floor: 2}, row: 1, label: one}, {place: {city: Oslo}, label: zero}]}
  data: [{label: zero, place: {floor: 0}}, {label: one, place: {floor: 2}}]

- name: keys are compared as protobuf values, a map matches by its keys, and the mask follows the selection
  entities: [{__typename: Seller, id: "07"}, {__typename: Seller, id: 7}, {__typename: Seller, id: seven}]
  select: ... on Seller { name }
  calls:
    - {method: BatchGetSellers, request: {ids: ["7"], read_mask: "id,name"}, reply: {sellers: {"7": {name: Seven}}}}
  data: [{name: Seven}, {name: Seven}, null]
  errors: [_entities.2 INVALID_ARGUMENT whole number]

- name: a bad representation fails alone
  entities: [{__typename: Fan}, {id: a}, 5, {__typename: Place}, {__typename: Fan, id: a}]
  select: ... on Fan { blades }
  calls:
    - {method: GetFan, request: {id: a}, reply: {}}
  data: [null, null, null, null, {blades: 0}]
  errors: [_entities.0 INVALID_ARGUMENT lacks, _entities.1 INVALID_ARGUMENT, _entities.2 INVALID_ARGUMENT, _entities.3 INVALID_ARGUMENT]

- name: _entities may be aliased and repeated, and its calls and masks merge
  query: |
    query($a: [_Any!]!) {
      one: _entities(representations: $a) { ...Name }
      two: _entities(representations: [{__typename: "Seller", id: 2}]) { ... on Seller { city } }
    }
    fragment Name on Seller { name }
  variables: {a: [{__typename: Seller, id: 1}]}
  calls:
    - {method: BatchGetSellers, request: {ids: ["1", "2"], read_mask: "city,id,name"}, reply: {sellers: {"1": {name: One}, "2": {city: Oslo}}}}
  data: {one: [{name: One}], two: [{city: Oslo}]}

- name: an entity interface is loaded once, and its implementations through it
  entities: [{__typename: Media, id: b}, {__typename: Film, id: f}, {__typename: Film, id: b}]
  select: __typename ... on Media { title } ... on Book { pages } ... on Film { minutes }
  calls:
    - {method: BatchGetMedia, request: {ids: [b, f]}, reply: {media: [{id: b, title: B, book: {pages: 9}}, {id: f, title: F, film: {}}]}}
  data: [{__typename: Book, title: B, pages: 9}, {__typename: Film, title: F, minutes: 0}, null]

- name: a truncated reply fails its own call alone
  entities: [{__typename: Lamp, id: a}, {__typename: Fan, id: a}, {__typename: Fan, id: b}]
  select: ... on Lamp { name } ... on Fan { blades }
  calls:
    - {method: BatchGetLamps, request: {ids: [a]}, hex: 0a 09 0a 01}
    - {method: GetFan, request: {id: a}, hex: "10"}
    - {method: GetFan, request: {id: b}, reply: {blades: 2}}
  data: [null, null, {blades: 2}]
  errors: [_entities.0 INTERNAL not valid protobuf, _entities.1 INTERNAL not valid protobuf]
