//! Text with sources in braces, such as `shelves/{$this.shelf}/books/{$args.id}`.
//!
//! A value cannot change what the text around it means: it is one plain word, or it is quoted, unless the author
//! says `|raw`.

use std::borrow::Cow;

const ROOTS: [&str; 5] = ["{$args.", "{$this.", "{$headers.", "{$claims.", "{$result."];
pub(crate) const PLAIN_WORD: &str = "one plain word, of letters, digits and -_.~@:+=";

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Piece<S> {
    Text(String),
    Value(S, Escape),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Escape {
    Word,
    Quote,
    Raw,
}

impl Escape {
    /// `None` if `value` may not stand here.
    pub fn apply(self, value: &str) -> Option<Cow<'_, str>> {
        match self {
            Self::Word => is_plain_word(value).then_some(value.into()),
            Self::Quote => Some(format!("\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"")).into()),
            Self::Raw => Some(value.into()),
        }
    }
}

pub(crate) fn is_plain_word(text: &str) -> bool {
    // Many scripts write their vowels as marks, which are not all alphabetic.
    let is_letter = |c: char| c.is_alphanumeric() || unicode_ident::is_xid_continue(c);
    !matches!(text, "" | "." | "..") && text.chars().all(|c| is_letter(c) || "-_.~@:+=".contains(c))
}

pub(crate) fn is_template(text: &str) -> bool {
    ROOTS.iter().any(|root| text.contains(root))
}

/// Text without a source gives one piece, with each `{$$` turned into `{$`.
pub(crate) fn parse(text: &str) -> Result<Vec<Piece<&str>>, String> {
    let (mut pieces, mut rest) = (Vec::new(), text);
    let literal = |text: &str| Piece::Text(text.replace("{$$", "{$"));
    while let Some(start) = ROOTS.iter().filter_map(|root| rest.find(root)).min() {
        if start > 0 {
            pieces.push(literal(&rest[..start]));
        }
        let (inside, after) = rest[start + 1..].split_once('}').ok_or("a source in braces lacks its `}`")?;
        pieces.push(match inside.rsplit_once('|').map(|(source, filter)| (source.trim_end(), filter.trim())) {
            None => Piece::Value(inside, Escape::Word),
            Some((source, "quote")) => Piece::Value(source, Escape::Quote),
            Some((source, "raw")) => Piece::Value(source, Escape::Raw),
            Some((_, other)) => return Err(format!("`|{other}` is neither `|quote` nor `|raw`")),
        });
        rest = after;
    }
    if !rest.is_empty() || pieces.is_empty() {
        pieces.push(literal(rest));
    }
    Ok(pieces)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_known_root_opens_a_source() {
        let pieces = parse("{a}{$b}{$$args.c}/{$args.d|quote}").unwrap();
        assert_eq!(pieces, [Piece::Text("{a}{$b}{$args.c}/".into()), Piece::Value("$args.d", Escape::Quote)]);
        assert!(parse("{$args.a").is_err() && parse("{$args.a|url}").is_err());
    }

    #[test]
    fn a_word_is_of_any_script_and_never_a_path() {
        assert!(["a-1_b.c~d@e:f+g=", "Müller", "हिन्दी", "東京"].into_iter().all(is_plain_word));
        assert!(!["", ".", "..", "a/b", "a b", "a%2f", "a\"", "a\n", "a*", "a／b"].into_iter().any(is_plain_word));
    }

    #[test]
    fn a_quoted_value_cannot_end_its_quotes() {
        assert_eq!(Escape::Quote.apply(r#"a\" OR "b"#).unwrap(), r#""a\\\" OR \"b""#);
    }
}
