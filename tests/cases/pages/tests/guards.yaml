version: 1
cases:
- name: leaving out an argument does not drop the header that shares its template
  headers: {owner: ann}
  query: "{ mine { id } }"
  data: {mine: null}
  errors: [mine INVALID_ARGUMENT shelf]

- name: a mask keeps the fields that report a failure
  query: "{ judged { nextPageToken } }"
  calls: [{method: List, request: {read_mask: "nextPageToken,note,totalSize"}, reply: {total_size: 7}}]
  data: {judged: null}
  errors: [judged BACKEND_ERROR]
