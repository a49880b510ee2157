//! Parses YAML into a tree that remembers where each value stands.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use saphyr_parser::{Event, Marker, Parser, ScalarStyle};

use crate::diagnostic::{Diagnostic, Place, Report};

/// Far deeper than any setting; it keeps the recursion here bounded.
const MAX_DEPTH: usize = 32;

#[derive(Debug, Default)]
struct Source {
    path: PathBuf,
    text: String,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Node {
    pub content: Content,
    /// Where it is written, without its anchor. For an alias, that is the alias itself.
    pub bytes: Range<usize>,
    /// Whether it is text without quotes, which may stand for a number or a flag.
    pub is_plain: bool,
    source: Rc<Source>,
}

#[derive(Clone, Debug, Default)]
pub(crate) enum Content {
    #[default]
    Null,
    Text(Rc<str>),
    List(Rc<[Node]>),
    Table(Rc<[(Node, Node)]>),
}

impl Node {
    pub fn place(&self) -> Place {
        let Source { path, text } = &*self.source;
        let place = Place::new(path, text, self.bytes.clone());
        // A line like these may hold a credential in clear, and reports end up in CI logs.
        let start = text.floor_char_boundary(self.bytes.start);
        let line = text[text[..start].rfind('\n').map_or(0, |at| at + 1)..].lines().next().unwrap_or_default();
        let sensitive = ["secr", "token", "passw", "keys", "salt", "auth", "@"]
            .iter()
            .any(|word| line.to_lowercase().contains(word));
        if sensitive { place.unquoted() } else { place }
    }

    pub fn is_text(&self, text: &str) -> bool {
        matches!(&self.content, Content::Text(own) if **own == *text)
    }

    /// The key `name` and its value, if this is a mapping that has them.
    pub fn pair(&self, name: &str) -> Option<&(Self, Self)> {
        let Content::Table(pairs) = &self.content else { return None };
        pairs.iter().find(|(key, _)| key.is_text(name))
    }

    /// Mappings are merged, `null` takes a key out, and any other change takes the old value's place.
    pub(super) fn changed_by(&self, changes: &Self, report: &mut Report) -> Self {
        let (Content::Table(own), Content::Table(changes)) = (&self.content, &changes.content) else {
            return changes.clone();
        };
        let mut pairs = own.to_vec();
        for (key, change) in changes.iter() {
            let is_same = |(own, _): &(Self, Self)| matches!(&own.content, Content::Text(name) if key.is_text(name));
            match (pairs.iter().position(is_same), &change.content) {
                (Some(at), Content::Null) => _ = pairs.remove(at),
                (Some(at), _) => pairs[at].1 = pairs[at].1.changed_by(change, report),
                (None, Content::Null) => {
                    report.push(Diagnostic::error("the config has no such key to take out").at(key.place()))
                }
                (None, _) => pairs.push((key.clone(), change.clone())),
            }
        }
        Self { content: Content::Table(pairs.into()), ..self.clone() }
    }
}

pub(crate) fn parse(path: &Path, text: &str) -> Result<Node, Diagnostic> {
    let offsets = text.char_indices().map(|(offset, _)| offset).collect();
    let source = Rc::new(Source { path: path.to_owned(), text: text.to_owned() });
    let mut tree = Tree { source, offsets, events: Parser::new_from_str(text), anchors: HashMap::new(), last: 0..0 };
    let mut root = None;
    loop {
        match tree.event()? {
            (Event::StreamEnd, bytes) => {
                return Ok(root.unwrap_or(Node { bytes, source: tree.source, ..Node::default() }));
            }
            (Event::DocumentStart(_), bytes) => match tree.node(0)? {
                Some(Node { content: Content::Null, .. }) => {}
                _ if root.is_some() => return Err(tree.error("this file must hold one YAML document", bytes)),
                node => root = node,
            },
            _ => {}
        }
    }
}

/// The length of the quoted value that `text` begins with.
fn quoted_length(text: &str) -> Option<usize> {
    let (bytes, mut at) = (text.as_bytes(), 1);
    loop {
        at += match (bytes.first()?, bytes.get(at..)?) {
            (_, []) => return None,
            (b'"', [b'\\', ..]) | (b'\'', [b'\'', b'\'', ..]) => 2,
            (quote, [byte, ..]) if quote == byte => return Some(at + 1),
            _ => 1,
        };
    }
}

/// What follows a value's anchor and tag, and the comments after those.
fn without_properties(mut text: &str) -> &str {
    while text.starts_with(['&', '!', '#']) {
        let end = if text.starts_with('#') { text.find('\n') } else { text.find(char::is_whitespace) };
        text = text[end.unwrap_or(text.len())..].trim_start();
    }
    text
}

struct Tree<'a> {
    source: Rc<Source>,
    /// The parser counts characters; places count bytes.
    offsets: Vec<usize>,
    events: Parser<'a, saphyr_parser::StrInput<'a>>,
    anchors: HashMap<usize, Node>,
    /// Where the last event stands.
    last: Range<usize>,
}

impl<'a> Tree<'a> {
    fn offset(&self, marker: &Marker) -> usize {
        self.offsets.get(marker.index()).copied().unwrap_or(self.source.text.len())
    }

    /// The line is not quoted: before the file parses, nothing says that it holds no secret.
    fn error(&self, message: &str, bytes: Range<usize>) -> Diagnostic {
        Diagnostic::error(message).at(Place::new(&self.source.path, &self.source.text, bytes).unquoted())
    }

    fn event(&mut self) -> Result<(Event<'a>, Range<usize>), Diagnostic> {
        match self.events.next() {
            Some(Ok((event, span))) => {
                self.last = self.offset(&span.start)..self.offset(&span.end);
                Ok((event, self.last.clone()))
            }
            Some(Err(error)) => {
                let at = self.offset(error.marker());
                Err(self.error(&format!("this is not valid YAML: {}", error.info()), at..at))
            }
            None => Ok((Event::StreamEnd, 0..0)),
        }
    }

    /// The next value, or `None` at the end of the enclosing one.
    fn node(&mut self, depth: usize) -> Result<Option<Node>, Diagnostic> {
        let (event, bytes) = self.event()?;
        if depth > MAX_DEPTH {
            return Err(self.error("this YAML is nested too deeply", bytes));
        }
        let is_plain = matches!(event, Event::Scalar(_, ScalarStyle::Plain, ..));
        let is_left_out = matches!(&event, Event::Scalar(text, ScalarStyle::Plain, ..) if text.is_empty());
        let is_quoted = matches!(event, Event::Scalar(_, ScalarStyle::SingleQuoted | ScalarStyle::DoubleQuoted, ..));
        let (content, anchor) = match event {
            Event::Alias(anchor) => {
                let node = self.anchors.get(&anchor).map(|node| Node { bytes: bytes.clone(), ..node.clone() });
                return node.map(Some).ok_or_else(|| self.error("this alias refers to a value that holds it", bytes));
            }
            Event::Scalar(text, ScalarStyle::Plain, anchor, _) if matches!(&*text, "" | "~" | "null") => {
                (Content::Null, anchor)
            }
            Event::Scalar(text, _, anchor, _) => (Content::Text(text.into()), anchor),
            Event::SequenceStart(anchor, _) => (Content::List(self.children(depth)?.into()), anchor),
            Event::MappingStart(anchor, _) => {
                let children = self.children(depth)?;
                let pairs = children.as_chunks().0.iter().map(|[key, value]| (key.clone(), value.clone()));
                (Content::Table(pairs.collect()), anchor)
            }
            _ => return Ok(None),
        };
        let bytes = if is_left_out {
            // The parser puts it at the colon.
            let at = bytes.start + usize::from(self.source.text[bytes.start..].starts_with(':'));
            at..at
        } else {
            self.extent(&content, bytes, is_quoted)
        };
        let node = Node { content, bytes, is_plain, source: self.source.clone() };
        self.anchors.insert(anchor, node.clone());
        Ok(Some(node))
    }

    /// All of the value that has just been read, and whose first event stood at `first`.
    fn extent(&self, content: &Content, first: Range<usize>, is_quoted: bool) -> Range<usize> {
        let text = &self.source.text;
        let start = text.len() - without_properties(&text[first.start..]).len();
        let end = match content {
            Content::List(_) | Content::Table(_) if text[start..].starts_with(['[', '{']) => self.last.start + 1,
            Content::List(items) => items.last().map_or(start, |last| last.bytes.end),
            Content::Table(pairs) => pairs.last().map_or(start, |(_, last)| last.bytes.end),
            // The parser's end is after the comment that follows.
            _ if is_quoted => quoted_length(&text[start..]).map_or(first.end, |length| start + length),
            // A block of text takes the line ends after it.
            Content::Text(_) | Content::Null => text[..first.end].trim_end().len(),
        };
        // The text of a block may begin with anything.
        if start <= end { start..end } else { first }
    }

    fn children(&mut self, depth: usize) -> Result<Vec<Node>, Diagnostic> {
        std::iter::from_fn(|| self.node(depth + 1).transpose()).collect()
    }
}
