//! Parses YAML into a tree that remembers where each value stands.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;

use saphyr_parser::{Event, Marker, Parser, ScalarStyle};

use crate::diagnostic::{Diagnostic, Place};

/// Far deeper than any setting; it keeps the recursion here bounded.
const MAX_DEPTH: usize = 32;

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub content: Content,
    pub bytes: Range<usize>,
}

#[derive(Clone, Debug)]
pub(crate) enum Content {
    Null,
    Text(Rc<str>),
    List(Rc<[Node]>),
    Table(Rc<[(Node, Node)]>),
}

pub(crate) fn parse(path: &Path, text: &str) -> Result<Node, Diagnostic> {
    let offsets = text.char_indices().map(|(offset, _)| offset).collect();
    let mut tree = Tree { path, text, offsets, events: Parser::new_from_str(text), anchors: HashMap::new() };
    let mut root = None;
    loop {
        match tree.event()? {
            (Event::StreamEnd, bytes) => return Ok(root.unwrap_or(Node { content: Content::Null, bytes })),
            (Event::DocumentStart(_), bytes) => match tree.node(0)? {
                Some(Node { content: Content::Null, .. }) => {}
                _ if root.is_some() => return Err(tree.error("a config file holds one YAML document", bytes)),
                node => root = node,
            },
            _ => {}
        }
    }
}

struct Tree<'a> {
    path: &'a Path,
    text: &'a str,
    /// The parser counts characters; places count bytes.
    offsets: Vec<usize>,
    events: Parser<'a, saphyr_parser::StrInput<'a>>,
    anchors: HashMap<usize, Node>,
}

impl<'a> Tree<'a> {
    fn offset(&self, marker: &Marker) -> usize {
        self.offsets.get(marker.index()).copied().unwrap_or(self.text.len())
    }

    /// The line is not quoted: before the file parses, nothing says that it holds no secret.
    fn error(&self, message: &str, bytes: Range<usize>) -> Diagnostic {
        Diagnostic::error(message).at(Place::new(self.path, self.text, bytes).unquoted())
    }

    fn event(&mut self) -> Result<(Event<'a>, Range<usize>), Diagnostic> {
        match self.events.next() {
            Some(Ok((event, span))) => Ok((event, self.offset(&span.start)..self.offset(&span.end))),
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
        let (content, anchor) = match event {
            Event::Alias(anchor) => {
                let node = self.anchors.get(&anchor).cloned();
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
        let node = Node { content, bytes };
        self.anchors.insert(anchor, node.clone());
        Ok(Some(node))
    }

    fn children(&mut self, depth: usize) -> Result<Vec<Node>, Diagnostic> {
        std::iter::from_fn(|| self.node(depth + 1).transpose()).collect()
    }
}
