//! What a run has made, in a few lines.

use std::fmt::{self, Display};

const MOST_LISTED: usize = 6;

#[derive(Default)]
pub(crate) struct Summary {
    /// Queries, mutations and subscriptions.
    pub roots: [usize; 3],
    pub entities: usize,
    pub references: usize,
    pub skipped: usize,
    /// The methods that are mutations only since nothing says that they read.
    pub doubts: Vec<String>,
    pub secrets: Vec<String>,
}

fn list(f: &mut fmt::Formatter<'_>, title: &str, items: &[String]) -> fmt::Result {
    if !items.is_empty() {
        writeln!(f, "\n{title}:")?;
    }
    items.iter().take(MOST_LISTED).try_for_each(|item| writeln!(f, "  {item}"))?;
    match items.len().saturating_sub(MOST_LISTED) {
        0 => Ok(()),
        more => writeln!(f, "  and {more} more, which --verbose lists"),
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { roots: [queries, mutations, subscriptions], entities, references, skipped, .. } = self;
        writeln!(f, "queries: {queries}, mutations: {mutations}, subscriptions: {subscriptions}, skipped: {skipped}")?;
        writeln!(f, "entities: {entities}, references: {references}")?;
        if *queries == 0 {
            writeln!(f, "\nThere is no query, so this composes only beside a subgraph that has one.")?;
        }
        list(f, "Mutations for want of a sign that they only read; move those that do to Query", &self.doubts)?;
        list(f, "Left out of replies, since they look like secrets", &self.secrets)
    }
}
