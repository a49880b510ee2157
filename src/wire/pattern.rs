//! A name with one part that is a value, such as `shelves/*/books/{}`.

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pattern {
    before: Box<str>,
    after: Box<str>,
}

impl Pattern {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let (before, after) = text.split_once("{}").ok_or("a pattern needs `{}`, where the value stands")?;
        if [before, after].iter().any(|part| part.contains(['{', '}'])) {
            return Err("a pattern has one `{}`, and `*` for each other segment that varies");
        }
        if text.split('/').any(|segment| segment.contains('*') && segment != "*") {
            return Err("a `*` in a pattern stands for one whole segment");
        }
        Ok(Self { before: before.into(), after: after.into() })
    }

    pub fn can_write(&self) -> bool {
        !self.before.contains('*') && !self.after.contains('*')
    }

    pub(super) fn write(&self, value: &str) -> String {
        [&self.before, value, &self.after].concat()
    }

    /// The value, which is not empty and lies within one segment.
    pub(super) fn read<'t>(&self, text: &'t str) -> Option<&'t str> {
        let (mut before, mut after) = (self.before.split('/'), self.after.split('/'));
        let (prefix, suffix) = (before.next_back()?, after.next()?);
        let mut segments = text.split('/');
        let fits = |wanted: &str, found: Option<&str>| {
            found.is_some_and(|found| found == wanted || (wanted == "*" && !found.is_empty()))
        };
        if !before.all(|wanted| fits(wanted, segments.next())) {
            return None;
        }
        let value = segments.next()?.strip_prefix(prefix)?.strip_suffix(suffix)?;
        let is_whole = after.all(|wanted| fits(wanted, segments.next())) && segments.next().is_none();
        (is_whole && !value.is_empty()).then_some(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_segment_must_fit() {
        let pattern = Pattern::parse("shelves/*/books/b-{}/cover").unwrap();
        assert_eq!(pattern.read("shelves/1/books/b-2/cover"), Some("2"));
        for wrong in [
            "",
            "shelves//books/b-2/cover",
            "shelves/1/books/b-/cover",
            "shelves/1/books/b-2/cover/3",
            "shelves/1/2/books/b-3/cover",
        ] {
            assert_eq!(pattern.read(wrong), None, "{wrong}");
        }
    }

    #[test]
    fn it_has_one_value_and_whole_stars() {
        assert!(["a", "{}/{}", "a*/{}", "{id}"].iter().all(|text| Pattern::parse(text).is_err()));
    }
}
