version: 1
cases:
- name: arguments are spelled as their protobuf values
  query: &count "{ count(filter: {category: MOVIES, day: \"2024-05-01T14:00:00+02:00\", shelf: \"07\"}) }"
  calls: &list [{method: List, request: {category: CATEGORY_FILMS, day: "2024-05-01T12:00:00Z", shelf: "7"}, reply: {}}]
  data: &none {count: []}
  has: ['["cat-MOVIES","day-2024-05-01T12:00:00Z","shelf-7"]']

- {name: a result with other values, query: &put "mutation { put { id } }", calls: [{method: Put, request: {}, reply: {category: CATEGORY_BOOKS}}], data: &done {put: {id: ""}}}
- {name: leaves it, query: *count, data: *none}
- {name: the same enum in a result, query: *put, calls: [{method: Put, request: {}, reply: {category: CATEGORY_FILMS}}], data: *done}
- {name: drops it, query: *count, calls: *list, data: *none}
- {name: the same time, query: *put, calls: [{method: Put, request: {}, reply: {day: "2024-05-01T12:00:00Z"}}], data: *done}
- {name: drops it too, query: *count, calls: *list, data: *none}
- {name: the same number, query: *put, calls: [{method: Put, request: {}, reply: {shelf: 7}}], data: *done}
- {name: does as well, query: *count, calls: *list, data: *none}

- name: a result's enum has the schema's name
  query: &product "{ product(id: \"a\") { id } }"
  calls: &get [{method: Get, request: {id: a}, reply: {id: a, category: CATEGORY_FILMS}}]
  data: &a {product: {id: a}}
  has: ['["note-MOVIES"]']

- {name: by which it is invalidated, invalidate: [{tag: note-MOVIES}], query: *product, calls: *get, data: *a}
- {name: as it is by the protobuf name, invalidate: [{tag: note-CATEGORY_FILMS}], query: *product, calls: *get, data: *a}
