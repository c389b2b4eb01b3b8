//! Finds the arrays of a Zarr store, as xarray and zarr-python write them.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use base64::Engine;
use serde_json::{Value, json};
use zarrs::array::{ArrayBytes, ArrayError, ArraySubset, CodecError};
use zarrs::storage::StorageError;

use crate::cube::{DataType, Error, Result};
use crate::formats::array::{Array, StoredArray};
use crate::formats::names::OURS;
use crate::formats::npy::parse_type_code;
use crate::formats::store::key_in;
use crate::formats::text::decode_text;
use crate::formats::tree::{IMPLIED_FILL, Tree, TreeAttributes, Variable};
use crate::formats::{Location, Store, limits};

pub fn read_tree(location: &Location) -> Result<Tree> {
    let store = Store::open_existing(location)?;
    let mut tree = Tree::default();
    let mut waiting = vec![String::new()];
    while let Some(path) = waiting.pop() {
        let read = |name| document(&store, &key_in(&path, name));
        let (metadata, attributes) = match read("zarr.json")? {
            Some(mut metadata) => {
                let attributes = metadata["attributes"].take();
                (metadata, attributes)
            }
            None => {
                match read(".zarray")?.map_or_else(|| read(".zgroup"), |array| Ok(Some(array)))? {
                    Some(metadata) => (metadata, read(".zattrs")?.unwrap_or_default()),
                    None if path.is_empty() => return Err(not_a_store(&store)?),
                    None => continue,
                }
            }
        };
        let attributes = TreeAttributes(if let Value::Object(attributes) = attributes {
            attributes
        } else {
            Default::default()
        });
        if metadata.get("shape").is_some() {
            tree.variables.push(variable(&store, path, metadata, attributes));
        } else {
            waiting.extend(
                store.children(&path)?.folders.iter().rev().map(|name| key_in(&path, name)),
            );
            tree.groups.insert(path, attributes);
        }
        let count = tree.variables.len() + tree.groups.len() + waiting.len();
        limits::at_most("the number of its arrays and groups", count as u64, limits::VARIABLES)?;
    }
    Ok(tree)
}

fn not_a_store(store: &Store) -> Result<Error> {
    let children = store.children("")?;
    Ok(Error::refused(if children.folders.iter().any(|name| name == OURS) {
        "it is an unfinished output; the command that began it will finish it"
    } else if children.folders.is_empty() && children.objects.is_empty() {
        "nothing is there; expected a Zarr store"
    } else {
        "it is a folder without zarr.json, .zgroup or .zarray; expected a Zarr store, an EnMAP \
         product, a file for each band, or a file"
    }))
}

/// A JSON object, if the key exists.
fn document(store: &Store, key: &str) -> Result<Option<Value>> {
    let Some(size) = store.size_of(key)? else { return Ok(None) };
    limits::at_most(format_args!("the size in bytes of {key}"), size, limits::HEADER_BYTES)?;
    let text = quote_constants(&decode_text(&store.get(key)?.unwrap_or_default()));
    let object = serde_json::from_str(&text)
        .map_err(|cause| Error::refused(format!("{key} is damaged: {cause}")))?;
    Ok(Some(Value::Object(object)))
}

/// Python writes NaN and Infinity bare, which JSON does not allow.
fn quote_constants(text: &str) -> String {
    let mut quoted = String::new();
    let mut rest = text;
    let mut in_string = false;
    while let Some(letter) = rest.chars().next() {
        let constant = ["NaN", "Infinity", "-Infinity"]
            .into_iter()
            .find(|word| !in_string && rest.starts_with(word));
        let escaped =
            rest.strip_prefix('\\').and_then(|rest| rest.chars().next()).map_or(0, char::len_utf8);
        let (piece, after) = rest.split_at(constant.map_or(letter.len_utf8() + escaped, str::len));
        let quote = if constant.is_some() { "\"" } else { "" };
        quoted.extend([quote, piece, quote]);
        (rest, in_string) = (after, in_string != (letter == '"'));
    }
    quoted
}

fn variable(
    store: &Store,
    path: String,
    metadata: Value,
    mut attributes: TreeAttributes,
) -> Variable {
    let names =
        TreeAttributes(metadata.as_object().cloned().unwrap_or_default()).texts("dimension_names");
    let dimensions = if names.is_empty() { attributes.texts("_ARRAY_DIMENSIONS") } else { names };
    note_no_data(&metadata, !dimensions.is_empty(), &mut attributes);
    let dims = lengths(&metadata["shape"]);
    let dimensions = if dimensions.len() == dims.len() { dimensions } else { Vec::new() };
    let array = array(store, &path, metadata);
    Variable { path, dims, dimensions, attributes, array, texts: Vec::new() }
}

/// Brings the ways in which Zarr's writers declare no-data to the attributes of CF.
fn note_no_data(metadata: &Value, has_dimensions: bool, attributes: &mut TreeAttributes) {
    // In version 3 xarray has an attribute for it, with a float in base64.
    let encoded = attributes.text("_FillValue").and_then(|text| {
        let bytes = base64::engine::general_purpose::STANDARD.decode(text).ok()?;
        Some(TreeAttributes::number_value(f64::from_le_bytes(bytes.try_into().ok()?)))
    });
    attributes.0.extend(encoded.map(|value| ("_FillValue".into(), value)));
    // Others use the fill value, which also stands for the chunks that were never written. Zero is
    // only its default, except to xarray in version 2.
    let fill = metadata["fill_value"].clone();
    if fill.as_f64() != Some(0.0) {
        attributes.0.entry("_FillValue").or_insert(fill);
    } else if has_dimensions && metadata["zarr_format"] == 2 {
        attributes.0.insert(IMPLIED_FILL.into(), fill);
    }
}

fn array(store: &Store, path: &str, mut metadata: Value) -> Result<Array> {
    let is_v2 = metadata["zarr_format"] == 2;
    let stated = metadata[if is_v2 { "dtype" } else { "data_type" }].clone();
    let data_type = match stated.as_str().unwrap_or_default() {
        code if is_v2 => parse_type_code(code).map(|(data_type, _)| data_type),
        "bool" => Some(DataType::Uint8),
        name => DataType::ALL.into_iter().find(|known| known.to_string() == name),
    };
    let data_type = data_type.ok_or_else(|| {
        Error::refused(format!("its type is {stated}; expected integers, float32 or float64"))
    })?;
    let dims = lengths(&metadata["shape"]);
    let outer = lengths(if is_v2 {
        &metadata["chunks"]
    } else {
        &metadata["chunk_grid"]["configuration"]["chunk_shape"]
    });
    // Of a shard, only the inner chunks that are needed are read.
    let is_sharded = metadata["codecs"][0]["name"] == "sharding_indexed";
    let chunk = if is_sharded {
        lengths(&metadata["codecs"][0]["configuration"]["chunk_shape"])
    } else {
        outer.clone()
    };
    if chunk.len() != dims.len() || chunk.contains(&0) {
        return Err(Error::refused(format!(
            "its chunks are {chunk:?}; expected a regular grid on {dims:?}"
        )));
    }
    let bytes = |chunk: &[usize]| limits::product(chunk.iter().copied().chain([data_type.size()]));
    limits::at_most("the size in bytes of a chunk", bytes(&chunk), limits::CHUNK_BYTES)?;
    limits::at_most(
        "the number of chunks in a shard",
        bytes(&outer) / bytes(&chunk),
        limits::CHUNKS_IN_SHARD,
    )?;

    if metadata["fill_value"].is_null() {
        metadata["fill_value"] = if stated == "|b1" { json!(false) } else { json!(0) };
    }
    metadata["attributes"] = json!({});
    let unreadable = |cause: &dyn std::fmt::Display| {
        Error::refused(format!("its metadata cannot be used: {cause}"))
    };
    let metadata = serde_json::from_value(metadata).map_err(|cause| unreadable(&cause))?;
    let opened = guarded(|| {
        zarrs::array::Array::new_with_metadata(
            Arc::new(store.clone()),
            &format!("/{path}"),
            metadata,
        )
    })?;
    Ok(Array {
        dims,
        chunk,
        data_type,
        source: Arc::new(Chunked(opened.map_err(|cause| unreadable(&cause))?)),
    })
}

fn lengths(list: &Value) -> Vec<usize> {
    list.as_array()
        .into_iter()
        .flatten()
        .map(|length| length.as_u64().unwrap_or(0) as usize)
        .collect()
}

struct Chunked(zarrs::array::Array<Store>);

impl StoredArray for Chunked {
    fn decodes_whole_chunks(&self) -> bool {
        true
    }

    fn read(&self, ranges: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let ranges: Vec<_> =
            ranges.iter().map(|range| range.start as u64..range.end as u64).collect();
        let read = guarded(|| {
            self.0.retrieve_array_subset::<ArrayBytes>(&ArraySubset::new_with_ranges(&ranges))
        })?;
        let bytes = read.map_err(|cause| match cause {
            // These are the store's own errors, which need not happen again.
            ArrayError::StorageError(StorageError::Other(cause))
            | ArrayError::CodecError(CodecError::StorageError(StorageError::Other(cause))) => {
                Error::failed(cause).transient()
            }
            cause => Error::refused(format!("a chunk is damaged: {cause}")),
        })?;
        let bytes = bytes.into_fixed().ok().filter(|bytes| bytes.len() == out.len());
        out.copy_from_slice(
            &bytes.ok_or_else(|| Error::refused("a chunk is damaged: it has the wrong size"))?,
        );
        Ok(())
    }
}

/// `zarrs` can panic on metadata or chunks that contradict themselves.
fn guarded<T>(call: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|_| Error::refused("it is damaged"))
}
