//! Lays out SDL as a person would: on one line where that fits, and one item to a line where not.

use std::fmt::Write;

const WIDTH: usize = 100;

/// A field, an argument or an enum value.
#[derive(Default)]
pub(super) struct Member {
    pub description: String,
    pub name: String,
    pub arguments: Vec<Member>,
    /// Empty for an enum value.
    pub ty: String,
    pub directives: Vec<String>,
}

fn description(text: &str, indent: &str) -> String {
    if text.is_empty() {
        return String::new();
    }
    if text.len() + indent.len() < WIDTH && !text.contains(['\n', '"', '\\']) {
        return format!("{indent}\"{text}\"\n");
    }
    let lines =
        text.lines().map(|line| format!("{}\n", format!("{indent}{}", line.replace("\"\"\"", "\\\"\"\"")).trim_end()));
    format!("{indent}\"\"\"\n{}{indent}\"\"\"\n", lines.collect::<String>())
}

/// `head`, whose last line the directives go on if they fit.
fn with_directives(head: String, directives: &[String], indent: &str) -> String {
    let length =
        head.lines().last().map_or(0, str::len) + directives.iter().map(|directive| directive.len() + 1).sum::<usize>();
    let separator = if length <= WIDTH { " ".to_owned() } else { format!("\n{indent}  ") };
    directives.iter().fold(head, |text, directive| text + &separator + directive)
}

impl Member {
    pub fn plain(name: &str, ty: &str) -> Self {
        Self { name: name.to_owned(), ty: ty.to_owned(), ..Self::default() }
    }

    fn print(&self, indent: &str) -> String {
        let mut head = format!("{indent}{}", self.name);
        let inline = self
            .arguments
            .iter()
            .map(|argument| argument.print("").trim_end().to_owned())
            .collect::<Vec<_>>()
            .join(", ");
        if inline.contains('\n') || head.len() + inline.len() + self.ty.len() + 4 > WIDTH && !inline.is_empty() {
            let _ = write!(
                head,
                "(\n{}{indent})",
                self.arguments.iter().map(|argument| argument.print(&format!("{indent}  "))).collect::<String>()
            );
        } else if !inline.is_empty() {
            let _ = write!(head, "({inline})");
        }
        if !self.ty.is_empty() {
            let _ = write!(head, ": {}", self.ty);
        }
        format!("{}{}\n", description(&self.description, indent), with_directives(head, &self.directives, indent))
    }
}

/// `head` is such as `type Book`.
pub(super) fn definition(text: &str, head: String, directives: &[String], members: &[Member]) -> String {
    let members: Vec<String> = members.iter().map(|member| member.print("  ")).collect();
    let is_airy = members.iter().any(|member| member.lines().count() > 2);
    format!(
        "{}{} {{\n{}}}\n",
        description(text, ""),
        with_directives(head, directives, ""),
        members.join(if is_airy { "\n" } else { "" })
    )
}
