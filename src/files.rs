//! Finds, reads and writes users' files, however their editor saved them.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::diagnostic::{Diagnostic, Place};

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>, Diagnostic> {
    std::fs::read(path).map_err(|error| unreadable(path, &error))
}

/// Reads UTF-8, UTF-16 or UTF-32 text, without its byte-order mark and with `\n` line ends.
pub(crate) fn read_text(path: &Path) -> Result<String, Diagnostic> {
    decode(path, read_bytes(path)?)
}

#[derive(Clone, Copy)]
pub(crate) enum Comments {
    Protobuf,
    Yaml,
}

impl Comments {
    /// Whether a comment is open at the end of `before`.
    fn is_open(self, before: &str) -> bool {
        let line = before.rsplit('\n').next().unwrap_or_default();
        let is_unquoted = |at: usize| ['"', '\''].iter().all(|&quote| line[..at].matches(quote).count() % 2 == 0);
        match self {
            Self::Protobuf => {
                before.rfind("/*") > before.rfind("*/") || line.match_indices("//").any(|(at, _)| is_unquoted(at))
            }
            Self::Yaml => {
                line.match_indices('#').any(|(at, _)| is_unquoted(at) && (at == 0 || line[..at].ends_with([' ', '\t'])))
            }
        }
    }
}

/// As [`read_text`], but a comment may be in any encoding, as protoc allows.
pub(crate) fn read_with_comments(path: &Path, comments: Comments) -> Result<String, Diagnostic> {
    let bytes = read_bytes(path)?;
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        match chunk.invalid() {
            [] => {}
            _ if !bytes.starts_with(&[0xff, 0xfe]) && !text.contains('\0') && comments.is_open(&text) => {
                text.push(char::REPLACEMENT_CHARACTER)
            }
            _ => return decode(path, bytes),
        }
    }
    decode(path, text.into())
}

fn decode(path: &Path, bytes: Vec<u8>) -> Result<String, Diagnostic> {
    let text = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] => utf32(&bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => utf32(&bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => Some(String::from_utf8(bytes).map_err(|error| {
            let at = error.utf8_error().valid_up_to();
            let place = Place::new(path, &String::from_utf8_lossy(error.as_bytes()), at..at + 1);
            Diagnostic::error("this file is not UTF-8").at(place.unquoted()).help("save it as UTF-8")
        })?),
    };
    let text = text.ok_or_else(|| {
        Diagnostic::error("this file is not valid Unicode text").at(Place::file(path)).help("save it as UTF-8")
    })?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (units, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok).collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    let (units, []) = bytes.as_chunks() else { return None };
    units.iter().map(|&bytes| char::from_u32(unit(bytes))).collect()
}

/// The files under `root` with one of the `extensions`, sorted; or `root` itself if it is a file.
///
/// Hidden entries, dangling links and second links to one file are passed over, which is what makes
/// a mounted ConfigMap (`..data`) and an editor's lock files harmless.
pub(crate) fn find(root: &Path, extensions: &[&str]) -> Result<Vec<PathBuf>, Diagnostic> {
    if !root.metadata().map_err(|error| unreadable(root, &error))?.is_dir() {
        return Ok(vec![root.to_owned()]);
    }
    let walk = WalkDir::new(root).follow_links(true).sort_by_file_name().into_iter();
    let mut seen = HashSet::new();
    let mut found = Vec::new();
    for entry in
        walk.filter_entry(|entry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b"."))
    {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => match error.io_error() {
                Some(cause) if cause.kind() != std::io::ErrorKind::NotFound => {
                    return Err(unreadable(error.path().unwrap_or(root), cause));
                }
                _ => continue,
            },
        };
        let extension = entry.path().extension().unwrap_or_default();
        if entry.file_type().is_file()
            && extensions.iter().any(|wanted| extension.eq_ignore_ascii_case(wanted))
            && seen.insert(entry.path().canonicalize().map_err(|error| unreadable(entry.path(), &error))?)
        {
            found.push(entry.into_path());
        }
    }
    Ok(found)
}

/// Files to write, and with `None` to remove.
pub(crate) type Changes = Vec<(PathBuf, Option<Vec<u8>>)>;

/// Changes no file unless it has a draft of each. A file is then replaced in one step, so that a sidecar that watches it
/// never reads half of it.
pub(crate) fn write_all(changes: &Changes) -> Result<(), Diagnostic> {
    let failed = |path: &Path, cause| Diagnostic::error(format!("cannot write `{}`: {cause}", path.display()));
    let draft =
        |index: usize, path: &Path| path.with_file_name(format!(".outrigger-{}-{index}.draft", std::process::id()));
    let drafted = changes.iter().enumerate().try_for_each(|(index, (path, bytes))| {
        let written = match path.is_dir() {
            true => Err(std::io::ErrorKind::IsADirectory.into()),
            // An empty draft shows that the folder can be changed.
            false => std::fs::create_dir_all(path.parent().unwrap_or(Path::new("")))
                .and_then(|()| std::fs::write(draft(index, path), bytes.as_deref().unwrap_or_default())),
        };
        written.map_err(|cause| failed(path, cause))
    });
    let done = drafted.and_then(|()| {
        changes.iter().enumerate().try_for_each(|(index, (path, bytes))| {
            let changed =
                if bytes.is_some() { std::fs::rename(draft(index, path), path) } else { std::fs::remove_file(path) };
            changed.map_err(|cause| failed(path, cause))
        })
    });
    for (index, (path, _)) in changes.iter().enumerate() {
        let _ = std::fs::remove_file(draft(index, path));
    }
    done
}

/// `path` without links, or as it is if it does not exist.
pub(crate) fn real(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// An absolute path without links, as far as it exists.
pub(crate) fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(Path::new(".").join(path)).unwrap_or_else(|_| path.to_owned());
    let real = path.ancestors().find_map(|above| Some(above.canonicalize().ok()?.join(path.strip_prefix(above).ok()?)));
    real.unwrap_or(path).components().collect()
}

fn unreadable(path: &Path, cause: &std::io::Error) -> Diagnostic {
    Diagnostic::error(format!("cannot read `{}`: {cause}", path.display())).at(Place::file(path))
}

/// Names a character that a word processor or a web page puts in place of plain punctuation.
pub(crate) fn lookalike(character: char) -> Option<&'static str> {
    match character {
        '\u{2018}'..='\u{201f}' | '«' | '»' => Some("this is a typographic quote; replace it with a plain \""),
        '\u{a0}' | '\u{2000}'..='\u{200d}' | '\u{202f}' | '\u{3000}' => {
            Some("this is a no-break or invisible space; replace it with a plain one")
        }
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some("this is a typographic dash; replace it with a plain -"),
        _ => None,
    }
}
