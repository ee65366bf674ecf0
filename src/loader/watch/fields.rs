//! Reads a struct that a BPF program wrote, field by field.

pub struct Fields<'a>(pub &'a [u8]);

impl Fields<'_> {
    pub fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (field, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*field)
    }

    pub fn word(&mut self) -> Option<u32> {
        self.take().map(u32::from_ne_bytes)
    }

    pub fn long(&mut self) -> Option<u64> {
        self.take().map(u64::from_ne_bytes)
    }

    pub fn algorithm(&mut self) -> Option<String> {
        let name: [u8; 16] = self.take()?;
        Some(String::from_utf8_lossy(name.split(|&byte| byte == 0).next()?).into())
    }
}
