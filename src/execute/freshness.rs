//! What a reply tells a router's cache: how long it may be kept, for whom, and under which tags.

use std::collections::BTreeSet;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Freshness {
    pub max_age: Duration,
    /// Whether another caller could get another answer.
    pub is_personal: bool,
}

impl Freshness {
    pub const NONE: Self = Self { max_age: Duration::ZERO, is_personal: false };
}

/// Sums up the parts of one reply.
#[derive(Default)]
pub(super) struct CacheHints {
    /// `None` until something has been fetched.
    max_age: Option<Duration>,
    pub is_personal: bool,
    /// The tags of cached answers, each with its position in `_entities`.
    tags: Vec<(Option<usize>, String)>,
}

impl CacheHints {
    #[inline]
    pub fn add(&mut self, part: Freshness) {
        self.max_age = Some(self.max_age.map_or(part.max_age, |earlier| earlier.min(part.max_age)));
        self.is_personal |= part.is_personal;
    }

    #[inline]
    pub fn add_tags(&mut self, entity: Option<usize>, tags: &[String]) {
        self.tags.extend(tags.iter().map(|tag| (entity, tag.clone())));
    }

    pub fn freshness(&self) -> Freshness {
        Freshness { max_age: self.max_age.unwrap_or_default(), is_personal: self.is_personal }
    }

    /// The member of `extensions` that has the tags, for a reply with so many `representations`.
    pub fn tags_as_json(&self, representations: usize) -> Option<String> {
        if self.tags.is_empty() {
            return None;
        }
        if representations == 0 {
            let all: BTreeSet<&str> = self.tags.iter().map(|(_, tag)| tag.as_str()).collect();
            return Some(format!("\"apolloCacheTags\":{}", serde_json::json!(all)));
        }
        let mut lists = vec![BTreeSet::new(); representations];
        for (position, tag) in &self.tags {
            if let Some(list) = position.and_then(|position| lists.get_mut(position)) {
                list.insert(tag);
            }
        }
        Some(format!("\"apolloEntityCacheTags\":{}", serde_json::json!(lists)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_is_as_fresh_as_its_least_fresh_part() {
        let mut hints = CacheHints::default();
        assert_eq!(hints.freshness(), Freshness::NONE);
        hints.add(Freshness { max_age: Duration::from_secs(5), is_personal: false });
        hints.add(Freshness { max_age: Duration::from_secs(9), is_personal: true });
        assert_eq!(hints.freshness(), Freshness { max_age: Duration::from_secs(5), is_personal: true });
    }

    #[test]
    fn each_entity_has_its_own_list_of_tags() {
        let mut hints = CacheHints::default();
        hints.add_tags(Some(1), &["b\"".into(), "a".into(), "a".into()]);
        assert_eq!(hints.tags_as_json(2).as_deref(), Some(r#""apolloEntityCacheTags":[[],["a","b\""]]"#));
        assert_eq!(hints.tags_as_json(0).as_deref(), Some(r#""apolloCacheTags":["a","b\""]"#));
    }
}
