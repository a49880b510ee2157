version: 1
cases:
- name: a code means success, absence or a failure, and one without a meaning is shown
  query: "{ a: device(id: 1) { name } b: device(id: 2) { name } c: device(id: 3) { name } d: device(id: 4) { name } }"
  calls:
    - {method: Get, request: {id: "1"}, reply: {status: {code: 200}, device: {name: one}}}
    - {method: Get, request: {id: "2"}, reply: {status: {code: 404}, device: {name: stale}}}
    - {method: Get, request: {id: "3"}, reply: {status: {code: 403, reason: not yours}}}
    - {method: Get, request: {id: "4"}, reply: {status: {code: 500, reason: disk 7 is full}}}
  data: {a: {name: one}, b: null, c: null, d: null}
  errors: [c PERMISSION_DENIED not yours, d BACKEND_ERROR]
  has: ['"backendCode":500']

- name: a failure is never cached
  query: "{ a: device(id: 1) { name } d: device(id: 4) { name } }"
  calls: [{method: Get, request: {id: "4"}, reply: {device: {name: four}}}]
  data: {a: {name: one}, d: {name: four}}

- name: each short form finds its own sign
  query: &all "{ byStatus { name } byMessage { name } byText { name } byEnum { name } byFlag { name } }"
  calls:
    - &failed
      method: Checked
      request: {}
      reply: {status: {code: 9, message: locked}, problem: {message: broken}, error: bad, outcome: OUTCOME_BUSY}
    - *failed
    - *failed
    - *failed
    - *failed
  data: {byStatus: null, byMessage: null, byText: null, byEnum: null, byFlag: null}
  errors: [byStatus FAILED_PRECONDITION locked, byMessage BACKEND_ERROR, byText BACKEND_ERROR, byEnum BACKEND_ERROR, byFlag BACKEND_ERROR]
  has: ['"backendCode":"OUTCOME_BUSY"', '"backendCode":false']

- name: a status of zero is no failure
  query: *all
  calls:
    - &fine {method: Checked, request: {}, reply: {thing: {name: fine}, status: {}, outcome: OUTCOME_FINE, success: true}}
    - *fine
    - *fine
    - *fine
    - *fine
  data: {byStatus: {name: fine}, byMessage: {name: fine}, byText: {name: fine}, byEnum: {name: fine}, byFlag: {name: fine}}

- name: its text is masked as that of a call is
  query: "{ byStatus { name } }"
  calls: [{method: Checked, request: {}, reply: {status: {code: 13, message: a stack trace}}}]
  data: {byStatus: null}
  errors: [byStatus INTERNAL]
  lacks: [stack trace]

- name: a detail of the service's own is not shown unasked
  query: "{ byStatus { name } }"
  calls:
    - &detailed
      method: Checked
      request: {}
      reply: {status: {code: 10, details: [{"@type": type.googleapis.com/failures.OrderError, retries_left: 2}]}}
  data: {byStatus: null}
  errors: [byStatus ABORTED]
  lacks: [retriesLeft]

- name: error_details shows it
  config: {backends: {main: {error_details: [failures.OrderError]}}}
  query: "{ byStatus { name } }"
  calls: [*detailed]
  data: {byStatus: null}
  errors: [byStatus ABORTED]
  has: ['"orderError":{"retriesLeft":2}']
