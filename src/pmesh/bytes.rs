//! Numbers, text and tagged fields, as bytes.

use super::Flaw;

#[derive(Default)]
pub(crate) struct Writer(pub Vec<u8>);

impl Writer {
    /// Seven bits a byte, lowest first. The top bit says that more follow.
    pub fn number(&mut self, mut number: usize) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    pub fn floats(&mut self, values: &[f32]) {
        self.0
            .extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }

    pub fn counted(&mut self, bytes: &[u8]) {
        self.number(bytes.len());
        self.0.extend_from_slice(bytes);
    }

    pub fn text(&mut self, text: &str) {
        self.counted(text.as_bytes());
    }

    /// A tag and a length go first, so that a reader can skip what it does not know.
    pub fn field(&mut self, tag: usize, write: impl FnOnce(&mut Self)) {
        let mut content = Self::default();
        write(&mut content);
        self.number(tag);
        self.counted(&content.0);
    }
}

/// The bytes that are left.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8], Flaw> {
        self.0.split_off(..count).ok_or(Flaw::Count)
    }

    pub fn array<const LENGTH: usize>(&mut self) -> Result<[u8; LENGTH], Flaw> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Flaw::Count)?;
        self.0 = rest;
        Ok(*array)
    }

    /// No number has over 32 bits, so a file reads alike on every target.
    #[inline]
    pub fn number(&mut self) -> Result<usize, Flaw> {
        let mut number = 0;
        for shift in [0, 7, 14, 21, 28] {
            let [byte] = self.array()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                Flaw::Count.unless(number <= u32::MAX.into())?;
                return Ok(number as usize);
            }
        }
        Err(Flaw::Count)
    }

    pub fn floats<const COUNT: usize>(&mut self) -> Result<[f32; COUNT], Flaw> {
        let mut values = [0.0; COUNT];
        for value in &mut values {
            *value = f32::from_le_bytes(self.array()?);
        }
        Ok(values)
    }

    pub fn finite_floats<const COUNT: usize>(&mut self) -> Result<[f32; COUNT], Flaw> {
        let values = self.floats()?;
        Flaw::Number.unless(values.iter().all(|value| value.is_finite()))?;
        Ok(values)
    }

    pub fn counted(&mut self) -> Result<&'a [u8], Flaw> {
        let length = self.number()?;
        self.take(length)
    }

    pub fn text(&mut self) -> Result<String, Flaw> {
        let text = str::from_utf8(self.counted()?).map_err(|_| Flaw::Text)?;
        Ok(text.to_owned())
    }

    /// The tag and the content of the next field, if there is one.
    pub fn field(&mut self) -> Result<Option<(usize, Self)>, Flaw> {
        if self.is_empty() {
            return Ok(None);
        }
        Ok(Some((self.number()?, Self(self.counted()?))))
    }
}
