//! Finds the structure that an algorithm keeps in a socket, and its fields.
//!
//! Nothing declares which one that is. It is taken to be the one, of those that the
//! algorithm's own files define, to which most of its local variables point.

use std::collections::BTreeMap;

use addr2line::gimli::{self, AttributeValue, DwAt, DwTag, UnitOffset, UnitRef};
use serde::{Deserialize, Serialize};

use super::{Reader, is_a_header_of_the_kernel};

/// In bytes. Linux has room for 104, and a patched one for a little more.
pub const LARGEST: u64 = 256;
/// A BPF program may define these for itself, with only the fields that it uses.
const THE_KERNELS: [&str; 7] = [
    "ack_sample",
    "inet_connection_sock",
    "net",
    "rate_sample",
    "sock",
    "sock_common",
    "tcp_sock",
];
/// No type is nested deeper, unless its description is damaged.
const DEEPEST: usize = 16;

type Entry<'a> = gimli::DebuggingInformationEntry<Reader<'a>>;

/// One number of the private state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    /// As C would reach it, such as `bw.s[0].v`.
    pub name: String,
    first_bit: u64,
    bits: u64,
    is_signed: bool,
    /// What an enum calls its values.
    pub labels: BTreeMap<i64, String>,
}

impl Field {
    /// `None` if it lies beyond `state`.
    pub fn read(&self, state: &[u8]) -> Option<i128> {
        let bytes = self.first_bit / 8..(self.first_bit + self.bits).div_ceil(8);
        let bytes = state.get(bytes.start as usize..bytes.end as usize)?;
        let whole =
            (bytes.iter().rev()).fold(0, |whole: u128, &byte| whole << 8 | u128::from(byte));
        let at_the_top = whole << (128 - self.first_bit % 8 - self.bits);
        Some(match self.is_signed {
            true => at_the_top as i128 >> (128 - self.bits),
            false => (at_the_top >> (128 - self.bits)) as i128,
        })
    }
}

pub fn fields(dwarf: &gimli::Dwarf<Reader<'_>>) -> gimli::Result<Vec<Field>> {
    // Each file of a module describes the structure anew.
    let mut candidates = BTreeMap::<String, (usize, Vec<Field>)>::new();
    let mut headers = dwarf.units();
    while let Some(header) = headers.next()? {
        let unit = dwarf.unit(header)?;
        let unit = Unit(unit.unit_ref(dwarf));
        let (pointed_to, enums) = unit.survey()?;
        for (offset, variables) in pointed_to {
            let structure = unit.0.entry(offset)?;
            let name = unit.name(&structure).unwrap_or_default();
            if THE_KERNELS.contains(&name.split("___").next().unwrap_or_default()) {
                continue;
            }
            let (votes, fields) = candidates.entry(name).or_default();
            *votes += variables;
            fields.clear();
            unit.flatten(&structure, "", (0, None), 0, fields);
            fields.iter_mut().for_each(|field| label(field, &enums));
        }
    }
    let best = candidates
        .into_values()
        .max_by_key(|(votes, fields)| (*votes, fields.len()));
    Ok(best.unwrap_or_default().1)
}

type Enums = Vec<(String, BTreeMap<i64, String>)>;

/// Linux keeps an enum in a narrow integer. So BBR's `mode` takes its labels from `enum bbr_mode`.
fn label(field: &mut Field, enums: &Enums) {
    let ending = format!("_{}", field.name);
    let fitting = enums
        .iter()
        .find(|(name, _)| *name == field.name || name.ends_with(&ending));
    if let Some((_, labels)) = fitting.filter(|_| field.labels.is_empty()) {
        field.labels.clone_from(labels);
    }
}

fn number(entry: &Entry<'_>, name: DwAt) -> Option<u64> {
    entry.attr(name)?.udata_value()
}

struct Unit<'u, 'a>(UnitRef<'u, Reader<'a>>);

impl<'a> Unit<'_, 'a> {
    /// How many local variables point to each structure that could be the state, and the algorithm's enums.
    fn survey(&self) -> gimli::Result<(BTreeMap<UnitOffset, usize>, Enums)> {
        let (mut pointed_to, mut enums) = (BTreeMap::new(), Enums::new());
        let mut entries = self.0.entries();
        while let Some(entry) = entries.next_dfs()? {
            if entry.tag() == gimli::DW_TAG_enumeration_type && self.is_own(entry) {
                enums.extend(self.name(entry).map(|name| (name, self.labels(entry))));
            }
            if entry.tag() == gimli::DW_TAG_variable
                && entry.depth() > 1
                && let Some(pointer) = self.type_with_tag(entry, gimli::DW_TAG_pointer_type)
                && let Some(structure) = self.type_with_tag(&pointer, gimli::DW_TAG_structure_type)
                && number(&structure, gimli::DW_AT_byte_size).is_some_and(|size| size <= LARGEST)
                && self.is_own(&structure)
            {
                *pointed_to.entry(structure.offset()).or_default() += 1;
            }
        }
        Ok((pointed_to, enums))
    }

    fn text(&self, value: AttributeValue<Reader<'a>>) -> Option<String> {
        Some(self.0.attr_string(value).ok()?.to_string_lossy().into())
    }

    fn name(&self, entry: &Entry<'a>) -> Option<String> {
        self.text(entry.attr_value(gimli::DW_AT_name)?)
    }

    fn is_own(&self, entry: &Entry<'a>) -> bool {
        let path = || {
            let AttributeValue::FileIndex(index) = entry.attr_value(gimli::DW_AT_decl_file)? else {
                return None;
            };
            let files = self.0.line_program.as_ref()?.header();
            let file = files.file(index)?;
            let folder = file.directory(files).and_then(|folder| self.text(folder));
            Some(format!(
                "{}/{}",
                folder.unwrap_or_default(),
                self.text(file.path_name())?
            ))
        };
        path().is_some_and(|path| !is_a_header_of_the_kernel(&path))
    }

    /// Without its typedefs and qualifiers.
    fn type_of(&self, entry: &Entry<'a>) -> Option<Entry<'a>> {
        const ALIASES: [DwTag; 3] = [
            gimli::DW_TAG_typedef,
            gimli::DW_TAG_const_type,
            gimli::DW_TAG_volatile_type,
        ];
        let next = |entry: &Entry<'a>| match entry.attr_value(gimli::DW_AT_type)? {
            AttributeValue::UnitRef(offset) => self.0.entry(offset).ok(),
            _ => None,
        };
        let mut chain = std::iter::successors(next(entry), next).take(DEEPEST);
        chain.find(|entry| !ALIASES.contains(&entry.tag()))
    }

    fn type_with_tag(&self, entry: &Entry<'a>, tag: DwTag) -> Option<Entry<'a>> {
        self.type_of(entry).filter(|found| found.tag() == tag)
    }

    fn children(&self, entry: &Entry<'a>, tag: DwTag) -> Vec<Entry<'a>> {
        let mut found = Vec::new();
        if let Ok(mut tree) = self.0.entries_tree(Some(entry.offset()))
            && let Ok(root) = tree.root()
        {
            let mut children = root.children();
            while let Ok(Some(child)) = children.next() {
                found.extend(Some(child.entry().clone()).filter(|child| child.tag() == tag));
            }
        }
        found
    }

    fn labels(&self, kind: &Entry<'a>) -> BTreeMap<i64, String> {
        let labelled = |entry: &Entry<'a>| {
            let value = entry.attr(gimli::DW_AT_const_value)?;
            let value = value
                .udata_value()
                .map(|value| value as i64)
                .or(value.sdata_value());
            value.zip(self.name(entry))
        };
        let values = self.children(kind, gimli::DW_TAG_enumerator);
        values.iter().filter_map(labelled).collect()
    }

    /// Adds the numbers in a value of type `kind`. `bits` are its first, and its width if it is a bit field.
    fn flatten(
        &self,
        kind: &Entry<'a>,
        name: &str,
        bits: (u64, Option<u64>),
        depth: usize,
        fields: &mut Vec<Field>,
    ) -> Option<()> {
        let (first_bit, width) = bits;
        if depth > DEEPEST || first_bit >= 8 * LARGEST || fields.len() as u64 > 8 * LARGEST {
            return None;
        }
        match kind.tag() {
            gimli::DW_TAG_structure_type | gimli::DW_TAG_union_type => {
                for member in self.children(kind, gimli::DW_TAG_member) {
                    let own = self.name(&member).unwrap_or_default();
                    let name = format!("{name}.{own}");
                    let at = first_bit.checked_add(first_bit_of(&member)?)?;
                    let bits = (at, number(&member, gimli::DW_AT_bit_size));
                    self.flatten(
                        &self.type_of(&member)?,
                        name.trim_matches('.'),
                        bits,
                        depth + 1,
                        fields,
                    );
                }
            }
            gimli::DW_TAG_array_type => {
                let element = self.type_of(kind)?;
                let size =
                    number(&element, gimli::DW_AT_byte_size).filter(|&size| size <= LARGEST)?;
                for (at, name) in (0..).zip(self.elements(kind, name)) {
                    self.flatten(
                        &element,
                        &name,
                        (first_bit + 8 * size * at, None),
                        depth + 1,
                        fields,
                    );
                }
            }
            gimli::DW_TAG_base_type | gimli::DW_TAG_enumeration_type => {
                let bits = width.or(number(kind, gimli::DW_AT_byte_size)?.checked_mul(8));
                let encoding = self
                    .type_of(kind)
                    .as_ref()
                    .unwrap_or(kind)
                    .attr_value(gimli::DW_AT_encoding);
                fields.push(Field {
                    name: name.into(),
                    first_bit,
                    bits: bits.filter(|bits| {
                        (1..=64).contains(bits) && first_bit + bits <= 8 * LARGEST
                    })?,
                    is_signed: matches!(
                        encoding,
                        Some(AttributeValue::Encoding(
                            gimli::DW_ATE_signed | gimli::DW_ATE_signed_char
                        ))
                    ),
                    labels: self.labels(kind),
                });
            }
            // A pointer's value says nothing.
            _ => {}
        }
        Some(())
    }

    /// The names of an array's elements, in their order in memory.
    fn elements(&self, array: &Entry<'a>, name: &str) -> Vec<String> {
        let ranges = self.children(array, gimli::DW_TAG_subrange_type);
        ranges.iter().fold(vec![name.into()], |outer, range| {
            let last = number(range, gimli::DW_AT_upper_bound);
            let count = number(range, gimli::DW_AT_count).or(last.map(|last| last.wrapping_add(1)));
            let inner = |name| (0..count.unwrap_or(0)).map(move |at| format!("{name}[{at}]"));
            outer
                .iter()
                .flat_map(inner)
                .take(LARGEST as usize)
                .collect()
        })
    }
}

fn first_bit_of(member: &Entry<'_>) -> Option<u64> {
    let field = |name| number(member, name);
    if let Some(bit) = field(gimli::DW_AT_data_bit_offset) {
        return Some(bit);
    }
    let start = field(gimli::DW_AT_data_member_location)
        .unwrap_or(0)
        .checked_mul(8)?;
    // Before DWARF 5, a bit field is counted from the top of the word that holds it.
    match field(gimli::DW_AT_bit_offset) {
        None => Some(start),
        Some(above) => {
            let top = start.checked_add(field(gimli::DW_AT_byte_size)?.checked_mul(8)?)?;
            top.checked_sub(above)?
                .checked_sub(field(gimli::DW_AT_bit_size)?)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bit_field_is_read_with_its_sign() {
        let field = |first_bit, bits, is_signed| Field {
            name: String::new(),
            first_bit,
            bits,
            is_signed,
            labels: BTreeMap::new(),
        };
        let state = [
            0b1100_0000,
            0b0000_0001,
            0xff,
            0xff,
            0xff,
            0xff,
            0xff,
            0xff,
            0xff,
            0xff,
        ];
        assert_eq!(field(6, 3, false).read(&state), Some(7));
        assert_eq!(field(6, 3, true).read(&state), Some(-1));
        assert_eq!(field(6, 4, true).read(&state), Some(7));
        assert_eq!(field(16, 64, false).read(&state), Some(u64::MAX.into()));
        assert_eq!(field(24, 64, false).read(&state), None);
    }
}
