//! NUL-padded strings.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextLayout {
    Plain,
    /// The registers are in reverse order over the whole field.
    Reversed,
}

impl TextLayout {
    /// The bytes of a text. Text beyond `words` registers is cut off.
    pub fn encode(self, text: &str, words: u16) -> Vec<u8> {
        let mut bytes = text.as_bytes().to_vec();
        bytes.resize(usize::from(words) * 2, 0);
        match self {
            Self::Plain => bytes,
            Self::Reversed => bytes.rchunks(2).flatten().copied().collect(),
        }
    }
}

/// A borrowed string field.
#[derive(Clone, Copy, Debug)]
pub struct Text<'a> {
    field: &'a [u8],
    layout: TextLayout,
}

impl<'a> Text<'a> {
    /// Tells the layout from the end that the padding is at; a full field is taken as plain.
    pub fn view(field: &'a [u8]) -> Self {
        let layout = match field {
            [0, 0, ..] | [_, 0, .., 1..=255, _] => TextLayout::Reversed,
            _ => TextLayout::Plain,
        };
        Self { field, layout }
    }

    pub fn plain(field: &'a [u8]) -> Self {
        Self { field, layout: TextLayout::Plain }
    }

    pub fn layout(self) -> TextLayout {
        self.layout
    }

    /// The characters in reading order, up to the first NUL.
    pub fn bytes(self) -> impl Iterator<Item = u8> {
        let size = self.field.len() & !1;
        (0..size)
            .map(move |index| match self.layout {
                TextLayout::Plain => self.field[index],
                TextLayout::Reversed => self.field[size - 2 - (index & !1) + (index & 1)],
            })
            .take_while(|&byte| byte != 0)
    }
}

impl fmt::Display for Text<'_> {
    /// Writes the text. Control characters are replaced, so that a device cannot steer a terminal.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes: Vec<u8> = self.bytes().collect();
        f.write_str(&String::from_utf8_lossy(&bytes).replace(is_steering, "\u{FFFD}"))
    }
}

/// Whether the character could steer a terminal, or turn a line around.
pub fn is_steering(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}
