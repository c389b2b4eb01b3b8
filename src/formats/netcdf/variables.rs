//! NetCDF's groups, dimensions, variables and attributes, as HDF5 objects.

use std::collections::HashMap;

use serde_json::Value;

use super::messages::{self, Message, UNDEFINED, bytes, kind, le16, le32, le64};
use crate::cube::{DataType, Number, with_number};
use crate::formats::compression::LEVEL;
use crate::formats::hdf5::BARE_DIMENSION;
use crate::formats::tree::TreeAttributes;
use crate::formats::zarr::Node;

/// An attribute shares a message of 64 KiB with its name. A longer text goes into a heap.
const VALUE_BYTES: usize = 64_000;
/// An object numbers its attributes in 16 bits.
const MOST_ATTRIBUTES: usize = 65_000;
/// CF gives these the type of their variable.
const OF_OWN_TYPE: [&str; 6] =
    ["flag_values", "flag_masks", "missing_value", "valid_min", "valid_max", "valid_range"];

pub struct NetcdfGroup {
    pub attributes: Value,
    pub variables: Vec<NetcdfVariable>,
}

pub struct NetcdfVariable {
    pub node: Node,
    pub storage: VariableStorage,
}

pub enum VariableStorage {
    /// An offset and a length.
    Whole((u64, u64)),
    Chunks {
        index: u64,
        is_shuffled: bool,
        is_deflated: bool,
    },
}

/// Whether NetCDF's library can read an attribute of this name.
pub fn can_hold_name(name: &str) -> bool {
    (1..=240).contains(&name.len()) && !name.contains('\0')
}

/// The root and its one subgroup as they lie at `start`, and the root's address.
pub fn encode(
    root: &NetcdfGroup,
    (name, inner): (&str, &NetcdfGroup),
    start: u64,
) -> (Vec<u8>, u64) {
    let pass = |addresses| {
        let mut file = Encoder { start, bytes: Vec::new(), addresses, dimensions: 0 };
        let mut members = file.members(root);
        let of_inner = file.members(inner);
        members.push((name.into(), file.group(inner, &of_inner)));
        let address = file.group(root, &members);
        (file, address)
    };
    // Variables and dimensions point at each other. The first pass finds where each will lie.
    let (file, address) = pass(pass(HashMap::new()).0.addresses);
    (file.bytes, address)
}

struct Encoder {
    start: u64,
    bytes: Vec<u8>,
    /// Of each dataset, by its name.
    addresses: HashMap<String, u64>,
    /// How many have been numbered.
    dimensions: usize,
}

impl Encoder {
    fn add(&mut self, bytes: Vec<u8>) -> u64 {
        let address = self.start + self.bytes.len() as u64;
        self.bytes.extend(bytes);
        address
    }

    fn address_of(&self, name: &str) -> [u8; 8] {
        self.addresses.get(name).map_or(UNDEFINED, |address| address.to_le_bytes())
    }

    fn group(&mut self, group: &NetcdfGroup, members: &[(String, u64)]) -> u64 {
        let labels = group.attributes.as_object().into_iter().flatten();
        let labels = labels.map(|(name, value)| self.label(name, value, DataType::Int32)).collect();
        self.add(messages::object_header(messages::group(members), labels))
    }

    /// Adds a dataset for each of a group's dimensions and variables.
    fn members(&mut self, group: &NetcdfGroup) -> Vec<(String, u64)> {
        let mut dimensions = Vec::<(&String, usize)>::new();
        for NetcdfVariable { node, .. } in &group.variables {
            for (name, &length) in node.dimensions.iter().zip(&node.dims) {
                dimensions
                    .extend(dimensions.iter().all(|it| it.0 != name).then_some((name, length)));
            }
        }
        let first = self.dimensions;
        self.dimensions += dimensions.len();
        let number =
            |name: &String| le32(first + dimensions.iter().take_while(|it| it.0 != name).count());
        let is_coordinate = |node: &Node| node.dimensions == [&*node.name];
        let images = group.variables.iter().filter(|it| !is_coordinate(&it.node));
        let int32 = messages::number_type(DataType::Int32);

        let mut members = Vec::new();
        for &(name, length) in &dimensions {
            let own =
                group.variables.iter().find(|it| it.node.name == *name && is_coordinate(&it.node));
            let mut users = Vec::new();
            for NetcdfVariable { node, .. } in images.clone() {
                let axis = node.dimensions.iter().position(|own| own == name);
                users.extend(axis.map(|axis| bytes![self.address_of(&node.name), le32(axis)]));
            }
            let title =
                own.map_or_else(|| format!("{BARE_DIMENSION}.{length:10}"), |_| name.clone());
            let mut scale = vec![
                fixed_text("CLASS", "DIMENSION_SCALE\0"),
                fixed_text("NAME", &format!("{title}\0")),
                messages::attribute("_Netcdf4Dimid", &int32, &[], &number(name)),
            ];
            // Nothing needs the list, so a file of thousands of tables does without it.
            if (1..VALUE_BYTES / 12).contains(&users.len()) {
                let datatype = messages::axis_type();
                let all = users.concat();
                scale.push(messages::attribute("REFERENCE_LIST", &datatype, &[users.len()], &all));
            }
            let bare = || {
                let (node, _) = Node::list(name, name, DataType::Float32, &[], Value::Null);
                let storage = VariableStorage::Whole((u64::MAX, 4 * length as u64));
                NetcdfVariable { node: Node { dims: vec![length], ..node }, storage }
            };
            members.push((name.clone(), self.dataset(own.unwrap_or(&bare()), scale)));
        }
        for variable @ NetcdfVariable { node, .. } in images {
            let mut axes = Vec::new();
            let rank = [node.dims.len()];
            if !node.dims.is_empty() {
                let scales: Vec<_> = node.dimensions.iter().map(|it| self.address_of(it)).collect();
                let ids = self.heap(&scales.iter().map(|it| &it[..]).collect::<Vec<_>>(), 8);
                let numbers: Vec<_> = node.dimensions.iter().flat_map(number).collect();
                axes.push(messages::attribute(
                    "DIMENSION_LIST",
                    &messages::references_type(),
                    &rank,
                    &ids,
                ));
                axes.push(messages::attribute("_Netcdf4Coordinates", &int32, &rank, &numbers));
            }
            members.push((node.name.clone(), self.dataset(variable, axes)));
        }
        members
    }

    fn dataset(
        &mut self,
        NetcdfVariable { node, storage }: &NetcdfVariable,
        mut attributes: Vec<Vec<u8>>,
    ) -> u64 {
        let datatype = messages::number_type(node.data_type);
        let fill = node.no_data.and_then(|value| typed(&[value], node.data_type));
        attributes
            .extend(fill.iter().map(|it| messages::attribute("_FillValue", &datatype, &[1], it)));
        let labels = node.attributes.iter().filter(|(name, _)| can_hold_name(name));
        for (name, value) in labels.take(MOST_ATTRIBUTES) {
            attributes.push(self.label(name, value, node.data_type));
        }
        // Space is allocated late, or chunk by chunk. A fill value is written only if it is set.
        let times = if matches!(storage, VariableStorage::Whole(_)) { 0b1010 } else { 0b1011 };
        let fill = match fill {
            Some(value) => bytes![[3, times | 0x20], le32(value.len()), value],
            None => vec![3, times],
        };
        let space = messages::dataspace(&node.dims);
        let mut all =
            vec![(kind::DATASPACE, space), (kind::DATATYPE, datatype), (kind::FILL_VALUE, fill)];
        all.extend(layout(node, storage));
        let address = self.add(messages::object_header(all, attributes));
        self.addresses.insert(node.name.clone(), address);
        address
    }

    /// An attribute of a variable of the type `own`.
    fn label(&mut self, name: &str, value: &Value, own: DataType) -> Vec<u8> {
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let data_type = match items.iter().all(Value::is_number) {
            _ if OF_OWN_TYPE.contains(&name) => Some(own),
            true if items.iter().all(Value::is_i64) => Some(DataType::Int32),
            is_numeric => is_numeric.then_some(DataType::Float64),
        };
        let numbers =
            TreeAttributes([(name.into(), value.clone())].into_iter().collect()).numbers(name);
        if let Some((numbers, data_type)) = numbers.zip(data_type)
            && let Some(values) = typed(&numbers, data_type).filter(|it| it.len() <= VALUE_BYTES)
        {
            return messages::attribute(
                name,
                &messages::number_type(data_type),
                &[numbers.len()],
                &values,
            );
        }
        let whole = value.to_string();
        let texts: Option<Vec<_>> = items.iter().map(Value::as_str).collect();
        match &texts
            .filter(|all| (1..VALUE_BYTES / 16).contains(&all.len()))
            .unwrap_or(vec![&whole])[..]
        {
            [text] if text.is_ascii() && text.len() <= VALUE_BYTES => fixed_text(name, text),
            texts => {
                let ids =
                    self.heap(&texts.iter().map(|text| text.as_bytes()).collect::<Vec<_>>(), 1);
                messages::attribute(name, &messages::text_type(), &[texts.len()], &ids)
            }
        }
    }

    fn heap(&mut self, objects: &[&[u8]], size: usize) -> Vec<u8> {
        let (heap, ids) = messages::heap(objects, size, self.start + self.bytes.len() as u64);
        self.add(heap);
        ids
    }
}

fn layout(node: &Node, storage: &VariableStorage) -> Vec<Message> {
    let (index, is_shuffled, is_deflated) = match *storage {
        VariableStorage::Whole((offset, length)) => {
            return vec![(
                kind::LAYOUT,
                bytes![[3, 1], offset.to_le_bytes(), le64(length as usize)],
            )];
        }
        VariableStorage::Chunks { index, is_shuffled, is_deflated } => {
            (index, is_shuffled, is_deflated)
        }
    };
    let size = node.data_type.size();
    let chunk: Vec<_> = node.chunk.iter().copied().chain([size]).flat_map(le32).collect();
    let place = bytes![[3, 2, node.chunk.len() as u8 + 1], index.to_le_bytes(), chunk];
    // A filter's number, that it is optional, and its one parameter.
    let filter = |number, parameter| bytes![le16(number), le16(1), le16(1), le32(parameter)];
    let filters =
        [is_shuffled.then(|| filter(2, size)), is_deflated.then(|| filter(1, LEVEL as usize))];
    let filters: Vec<_> = filters.into_iter().flatten().collect();
    let pipeline =
        is_deflated.then(|| (kind::FILTERS, bytes![[2, filters.len() as u8], filters.concat()]));
    pipeline.into_iter().chain([(kind::LAYOUT, place)]).collect()
}

fn fixed_text(name: &str, text: &str) -> Vec<u8> {
    let text = if text.is_empty() { "\0" } else { text };
    messages::attribute(name, &messages::ascii_type(text.len()), &[], text.as_bytes())
}

/// The bytes of `numbers` in a type, if it holds them all.
fn typed(numbers: &[f64], data_type: DataType) -> Option<Vec<u8>> {
    with_number!(data_type, T => {
        let held: Option<Vec<T>> = numbers.iter().copied().map(T::declared).collect();
        Some(bytemuck::cast_slice(&held?).to_vec())
    })
}
