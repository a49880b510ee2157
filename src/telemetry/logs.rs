//! Writes each event as one line on stderr, readable or as JSON, with the id of its trace.

use std::fmt::Write as _;
use std::io::Write as _;
use std::time::SystemTime;

use serde_json::{Map, Value};
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

use super::spans;

pub(super) struct Lines {
    pub is_json: bool,
}

struct Fields(Map<String, Value>);

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        let mut fields = Fields(Map::from_iter([
            ("time".into(), time.into()),
            ("level".into(), event.metadata().level().as_str().into()),
        ]));
        event.record(&mut fields);
        let mut fields = fields.0;
        fields.extend(spans::trace_id().map(|id| ("trace_id".into(), id.into())));
        let mut line = String::new();
        if self.is_json {
            line = Value::Object(fields).to_string();
        } else {
            // Values are written as JSON, so that a backend's text cannot start a line of its own.
            for (name, value) in &fields {
                let _ = match (name.as_str(), value) {
                    ("time" | "level" | "message", Value::String(text)) => {
                        write!(line, "{} ", text.replace(char::is_control, " "))
                    }
                    _ => write!(line, "{name}={value} "),
                };
            }
            line.pop();
        }
        line.push('\n');
        let _ = std::io::stderr().write_all(line.as_bytes());
    }
}
