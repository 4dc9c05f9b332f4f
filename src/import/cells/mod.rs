//! What a single cell may say, in the spellings that lists use.

pub mod access;
pub mod address;
pub mod data_type;
pub mod factor;
pub mod numbers;
pub mod table;
pub mod values;

/// The text in lower case, with nothing but its letters and digits.
pub fn key(text: &str) -> String {
    text.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")
}

/// Whether a cell says nothing. Lists also write a dash or a word for "nothing".
pub fn is_blank(cell: &str) -> bool {
    cell.chars().all(|c| "-–—/\\: ".contains(c))
        || ["n/a", "na", "n.a.", "none", "null"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

pub fn is_unused(name: &str) -> bool {
    lazy_regex::regex_is_match!(
        r"^(reserved?|notused|unused|free|spare|reserviert|frei|pad|padding)\d*$",
        &key(name)
    )
}
