//! Named lists from R, read field by field. Positions count from one in R.

use std::cell::OnceCell;

use extendr_api::prelude::*;

use ssbackfit_core::linalg::Matrix;
use ssbackfit_core::sample::Tally;
use ssbackfit_core::{Error, Result};

/// The fields of a named list, and of the lists within it.
pub struct Fields(Vec<Entry>);

pub struct Entry {
    name: String,
    value: Robj,
    nested: Option<Fields>,
    /// Its positions counted from zero, once they have been asked for.
    indices: OnceCell<Option<Vec<usize>>>,
    /// The same for the tally that it may be.
    tally: OnceCell<Tally>,
}

pub fn damaged(name: &str) -> Error {
    Error::Invalid(format!(
        "The fit is damaged: `{name}` is missing or has the wrong type."
    ))
}

impl Fields {
    pub fn new(object: &Robj) -> Result<Self> {
        let list = object.as_list().ok_or_else(|| damaged("list"))?;
        let field = |(name, value): (&str, Robj)| Entry {
            name: name.to_owned(),
            nested: value.is_list().then(|| Self::new(&value).ok()).flatten(),
            value,
            indices: OnceCell::new(),
            tally: OnceCell::new(),
        };
        Ok(Self(list.iter().map(field).collect()))
    }

    pub fn find(&self, name: &str) -> Option<&Entry> {
        self.0
            .iter()
            .find(|field| field.name == name && !field.value.is_null())
    }

    pub fn get<'a, T>(
        &'a self,
        name: &str,
        convert: impl FnOnce(&'a Robj) -> Option<T>,
    ) -> Result<T> {
        self.find(name)
            .and_then(|field| convert(&field.value))
            .ok_or_else(|| damaged(name))
    }

    pub fn list(&self, name: &str) -> Result<&Fields> {
        self.find(name)
            .and_then(|field| field.nested.as_ref())
            .ok_or_else(|| damaged(name))
    }

    /// Reads each list within the list `name`.
    pub fn each<'a, T>(
        &'a self,
        name: &str,
        read: impl Fn(&'a Fields) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.list(name)?.items(read)
    }

    /// Reads each of the fields, which must be lists.
    pub fn items<'a, T>(&'a self, read: impl Fn(&'a Fields) -> Result<T>) -> Result<Vec<T>> {
        (self.0.iter())
            .map(|field| read(field.nested.as_ref().ok_or_else(|| damaged(&field.name))?))
            .collect()
    }

    /// Gives `target` the field `name`, if there is one, as an attribute.
    pub fn copy_to(&self, name: &str, target: &mut Robj) -> Result<()> {
        if let Some(Entry { value, .. }) = self.find(name) {
            target.set_attrib(name, value).map_err(|_| damaged(name))?;
        }
        Ok(())
    }

    pub fn function(&self, name: &str) -> Option<Function> {
        self.find(name)?.value.as_function()
    }

    pub fn numbers(&self, name: &str) -> Result<&[f64]> {
        self.get(name, |value| match value.len() {
            0 => Some(&[][..]),
            _ => value.as_real_slice(),
        })
    }

    pub fn number(&self, name: &str) -> Result<f64> {
        self.get(name, |value| {
            value.as_real().or(value.as_integer().map(f64::from))
        })
    }

    pub fn count(&self, name: &str) -> Result<usize> {
        let number = self.number(name)?;
        (number >= 0.0)
            .then_some(number as usize)
            .ok_or_else(|| damaged(name))
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        self.get(name, Robj::as_bool)
    }

    pub fn choice<T: Copy>(&self, name: &str, options: &[(&str, T)]) -> Result<T> {
        self.get(name, |value| {
            let chosen = options
                .iter()
                .find(|option| Some(option.0) == value.as_str());
            chosen.map(|option| option.1)
        })
    }

    pub fn indices(&self, name: &str) -> Result<&[usize]> {
        let index = |&position: &i32| usize::try_from(position).ok()?.checked_sub(1);
        let convert = |value: &Robj| match value.len() {
            0 => Some(Vec::new()),
            _ => value.as_integer_slice()?.iter().map(index).collect(),
        };
        (self.find(name))
            .and_then(|field| {
                field
                    .indices
                    .get_or_init(|| convert(&field.value))
                    .as_deref()
            })
            .ok_or_else(|| damaged(name))
    }

    pub fn tally(&self, name: &str) -> Result<&Tally> {
        let field = self.find(name).ok_or_else(|| damaged(name))?;
        let read = self.list(name)?.counts()?;
        read.check().map(|()| field.tally.get_or_init(|| read))
    }

    /// The R objects in the list `name`.
    pub fn objects(&self, name: &str) -> Result<impl Iterator<Item = &Robj>> {
        Ok(self.list(name)?.0.iter().map(|field| &field.value))
    }

    /// The raw vectors in the list `name`.
    pub fn bytes(&self, name: &str) -> Result<Vec<&[u8]>> {
        let read = |value| match Robj::len(value) {
            0 => Ok(&[][..]),
            _ => Robj::as_raw_slice(value).ok_or_else(|| damaged(name)),
        };
        self.objects(name)?.map(read).collect()
    }

    /// Reads a field that may be absent.
    pub fn optional<'a, T>(
        &'a self,
        name: &str,
        read: impl FnOnce(&'a Self, &str) -> Result<T>,
    ) -> Result<Option<T>> {
        self.find(name).map(|_| read(self, name)).transpose()
    }

    /// The same, with its type's default in place of an absent one.
    pub fn or_default<'a, T: Default>(
        &'a self,
        name: &str,
        read: impl FnOnce(&'a Self, &str) -> Result<T>,
    ) -> Result<T> {
        self.optional(name, read).map(Option::unwrap_or_default)
    }

    /// Reads a list that may be absent.
    pub fn within<'a, T>(
        &'a self,
        name: &str,
        read: impl FnOnce(&'a Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.optional(name, Self::list)?.map(read).transpose()
    }

    /// A matrix with this many rows.
    pub fn matrix(&self, name: &str, rows: usize) -> Result<Matrix> {
        let values = self.numbers(name)?;
        (rows > 0 && values.len() % rows == 0)
            .then(|| Matrix::from_column_slice(rows, values.len() / rows, values))
            .ok_or_else(|| damaged(name))
    }
}
