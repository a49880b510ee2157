//! Compiles `batch`: which list of the request grows, and how the reply's items find their objects.

use apollo_compiler::Node;
use apollo_compiler::ast::Value;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::method::Written;
use super::names::{self, is_repeated};
use super::read::wrapped_list;
use super::request::{flatten, mentions};
use super::source::source_text;
use super::{Binder, Checked};
use crate::blueprint::{Batching, Matching, Read};
use crate::diagnostic::Diagnostic;
use crate::schema::Arguments;
use crate::wire::{self, Field, wrapped_field};

/// The limit that Google's API guidelines give batch methods.
const DEFAULT_MAX_BATCH: usize = 1000;

/// The path to a value in an item of the reply, and the source that it must equal.
type KeyPair = (Vec<FieldDescriptor>, Node<Value>);

pub(super) struct Batch {
    /// The request's repeated field, and the literal of one item.
    pub list: FieldDescriptor,
    pub item: Node<Value>,
    pub keys: Vec<KeyPair>,
    /// Whether an item is the very value that it is matched by, which then need not be encoded twice.
    pub is_own_key: bool,
}

/// Takes the one-item lists that mention `$this` out of `literal`.
fn take_lists(literal: &mut Node<Value>, path: &str, found: &mut Vec<(String, Node<Value>)>) {
    let Value::Object(members) = literal.make_mut() else { return };
    members.retain_mut(|(name, value)| {
        let path = if path.is_empty() { name.to_string() } else { format!("{path}.{name}") };
        if let Some([item]) = value.as_list().filter(|_| mentions(value, "$this")) {
            found.push((path, item.clone()));
            return false;
        }
        take_lists(value, &path, found);
        true
    });
}

impl<'a> Binder<'a> {
    pub(super) fn batch(
        &mut self,
        written: &Written<'a>,
        request: &mut Node<Value>,
    ) -> Checked<(Batch, Batching, Read)> {
        let directive = written.directive;
        let mut lists = Vec::new();
        take_lists(request, "", &mut lists);
        let (dotted, item) = names::sole(lists.into_iter()).ok_or_else(|| {
            self.error(request.location(), "a batch needs exactly one one-item list that mentions `$this`")
                .help("write it like { ids: [\"$this.id\"] }")
        })?;
        let mut request_path = self.at(request.location(), names::path(&written.descriptor.input(), &dotted))?;
        let list = request_path
            .pop()
            .filter(is_repeated)
            .ok_or_else(|| self.error(request.location(), format!("`{dotted}` is not a repeated field")))?;

        let at = written.result.iter().position(is_repeated);
        let at = at.ok_or_else(|| {
            Diagnostic::error("a batch needs a repeated field or a map in its reply").help("name it with `result`")
        })?;
        let (items, mut rest) = (&written.result[at], written.result[at + 1..].to_vec());
        let kind = items.kind();
        if let Some(entry) = kind.as_message().filter(|_| items.is_map() && rest.is_empty()) {
            rest.push(entry.map_entry_value_field());
        }
        let by_key = directive.text("batch") == Some("BY_KEY");
        let keys = if by_key { self.keys(written, items, &rest, &item)? } else { Vec::new() };
        let end = rest.last().map_or_else(|| kind.clone(), FieldDescriptor::kind);
        let holds_list = rest.iter().any(is_repeated) || (items.is_map() && wrapped_list(&end).is_some());
        let collects = by_key && written.ty.is_list() && !holds_list;
        let field =
            Field::synthetic(items.number(), if items.is_group() { wire::Kind::Group } else { wire::Kind::of(&kind) });
        let output = if collects {
            Read::Each(field.clone(), Box::new(self.read(written.ty.item_type(), &kind, &rest)?))
        } else {
            Read::Field(field.clone(), Box::new(self.read(&written.ty, &kind, &rest)?))
        };
        let is_own_key = matches!(&keys[..], [(path, source)] if *source == item && path.last().is_some_and(|last| last.kind() == list.kind()));
        let matching = match by_key {
            true => Matching::Key {
                first_number: if is_own_key { list.number() } else { 1 },
                paths: keys.iter().map(|(path, _)| path.iter().map(Field::new).collect()).collect(),
                collects,
            },
            false if items.is_map() => return Err(Diagnostic::error("a map has no order").help("use `batch: BY_KEY`")),
            false => Matching::Position {
                empty_is_missing: self.federation.is_entity(written.ty.inner_named_type()) && !written.ty.is_list(),
            },
        };
        let max_items = directive.argument("maxBatch").map_or(Ok(DEFAULT_MAX_BATCH), |value| {
            let count = value.to_i32().and_then(|count| usize::try_from(count).ok()).filter(|&count| count > 0);
            count.ok_or_else(|| self.error(value.location(), "`maxBatch` must be at least 1"))
        })?;
        let batching = Batching {
            request_path: request_path.iter().map(FieldDescriptor::number).collect(),
            max_items,
            reply_path: written.result[..at].iter().map(Field::new).collect(),
            reply_items: field,
            matching,
        };
        Ok((Batch { list, item, keys, is_own_key }, batching, output))
    }

    fn keys(
        &self,
        written: &Written<'a>,
        items: &FieldDescriptor,
        rest: &[FieldDescriptor],
        item: &Node<Value>,
    ) -> Checked<Vec<KeyPair>> {
        let message =
            names::message_of(items).map_err(|error| error.help("values without a key need `batch: BY_POSITION`"))?;
        let mut keys = match written.directive.argument("match") {
            Some(literal) => {
                let pairs = flatten(literal).into_iter().map(|(dotted, source)| {
                    let is_source = source_text(source).is_some_and(|text| text.starts_with("$this"));
                    let path = if is_source {
                        names::path(&message, &dotted)
                    } else {
                        Err(Diagnostic::error("`match` pairs a reply's field with a `$this` source"))
                    };
                    Ok((self.at(source.location(), path)?, source.clone()))
                });
                pairs.collect::<Checked<_>>()?
            }
            None => self.default_keys(written, &message, rest, item).unwrap_or_default(),
        };
        for (path, _) in &mut keys {
            path.extend(path.last().and_then(|last| wrapped_field(&last.kind())));
        }
        let is_plain = |path: &[FieldDescriptor]| {
            !path.iter().any(is_repeated)
                && path.last().is_some_and(|last| !matches!(last.kind(), Kind::Message(_) | Kind::Float | Kind::Double))
        };
        if keys.is_empty() || !keys.iter().all(|(path, _)| is_plain(path)) {
            return Err(Diagnostic::error(format!(
                "it is not clear which object each `{}` belongs to",
                message.full_name()
            ))
            .help("pair its string or integer fields with the object's: match: { product_upc: \"$this.upc\" }"));
        }
        Ok(keys)
    }

    fn default_keys(
        &self,
        written: &Written<'a>,
        message: &MessageDescriptor,
        rest: &[FieldDescriptor],
        item: &Node<Value>,
    ) -> Option<Vec<KeyPair>> {
        let this = |value: &str| Node::new(Value::from(format!("$this.{value}")));
        if message.is_map_entry() {
            let (_, source) = names::sole(flatten(item).into_iter().filter(|(_, value)| mentions(value, "$this")))?;
            return Some(vec![(vec![message.map_entry_key_field()], source.clone())]);
        }
        let returned = self.sdl.types.get(written.ty.inner_named_type());
        let in_result = |leaf: &str| {
            Some([rest, &self.proto_path(returned, written.result_kind().as_message()?, leaf).ok()?].concat())
        };
        if let Some(key) = written.key {
            let path = |leaf: &str| in_result(leaf).or_else(|| self.parent_field(written, message, leaf));
            return key.leaves().iter().map(|leaf| Some((path(leaf)?, this(leaf)))).collect();
        }
        let own_value = source_text(item).and_then(|text| text.strip_prefix("$this."));
        let parent_key =
            self.federation.keys(&written.owner.name).first().map(|key| key.fields.leaves()).unwrap_or_default();
        // A request by the parent's own key asks for its children, whatever their key is.
        if own_value.is_some_and(|value| !parent_key.iter().any(|leaf| leaf == value))
            && let [leaf] = &self
                .federation
                .keys(written.ty.inner_named_type())
                .first()
                .map(|key| key.fields.leaves())
                .unwrap_or_default()[..]
        {
            return Some(vec![(in_result(leaf)?, item.clone())]);
        }
        let sources = flatten(item).into_iter().filter(|(_, value)| mentions(value, "$this"));
        let pairs = sources.map(|(name, source)| {
            let value = source_text(source)?.strip_prefix("$this.")?;
            let path = names::path(message, &name).ok().or_else(|| self.parent_field(written, message, value))?;
            let is_own_key =
                self.federation.keys(written.ty.inner_named_type()).iter().any(|key| key.fields.get(value).is_some());
            // The `id` of a child is not the `id` of its parent.
            (!is_own_key || in_result(value).as_ref() != Some(&path)).then(|| (path, source.clone()))
        });
        pairs.collect()
    }
}
