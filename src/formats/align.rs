//! Lays a mask or a lookup table over a cube by their places on the map.

use ndarray::s;

use super::Input;
use super::geo::system;
use crate::cube::{
    Block, Crs, CubeReader, Error, MapGrid, Metadata, Result, Shape, Window, with_number,
};

/// Two grids' pixels coincide within this share of a pixel. Headers round their coordinates.
const TOLERANCE: f64 = 0.2;

/// `image` on the pixels of `cube`. Unless both lie on a map, that is `image` as it is.
pub fn laid_over(image: Input, cube: &Metadata) -> Result<Input> {
    let own = image.reader.metadata();
    let (Some(from), Some(to)) = (map_grid(own), map_grid(cube)) else { return Ok(image) };
    let refuse = |why: String| {
        Error::refused(format!(
            "{why}; resample it to the input's grid, as with `gdalwarp -r near`, or remove its \
             georeferencing to apply it pixel by pixel"
        ))
    };
    if from.crs.epsg.zip(to.crs.epsg).is_some_and(|(a, b)| a != b) {
        let [found, expected] = [from, to].map(|grid| system::name(&grid.crs));
        return Err(refuse(format!("its grid is in {found}, and the input's in {expected}")));
    }
    let [lines, samples] = axes(from, to, cube.shape)
        .ok_or_else(|| refuse("the pixels of its grid are not those of the input's".into()))?;
    if !lines.lies_within(own.shape.lines) || !samples.lies_within(own.shape.samples) {
        return Err(refuse("its grid does not cover all of the input's".into()));
    }
    let shape = Shape { bands: own.shape.bands, ..cube.shape };
    let metadata = Metadata { shape, grid: cube.grid.clone(), ..own.clone() };
    let reader = Box::new(Overlaid { image: image.reader, lines, samples, metadata });
    Ok(Input { reader, ..image })
}

/// Programs give an image that is on no map a grid of unit pixels at the origin.
fn map_grid(image: &Metadata) -> Option<&MapGrid> {
    let counts_pixels = |grid: &MapGrid| {
        grid.crs == Crs::default() && grid.transform.map(f64::abs) == [0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    };
    image.grid.as_ref().filter(|grid| !counts_pixels(grid))
}

/// Where the cube's lines, or its samples, lie among the image's.
#[derive(Clone, Copy)]
struct Axis {
    first: i64,
    /// 1 or -1.
    step: i64,
    length: usize,
}

impl Axis {
    fn at(self, index: usize) -> i64 {
        self.first.saturating_add(self.step * index as i64)
    }

    fn lies_within(self, length: usize) -> bool {
        [0, self.length - 1].iter().all(|&end| (0..length as i64).contains(&self.at(end)))
    }

    fn span(self, wanted: &std::ops::Range<usize>) -> std::ops::Range<usize> {
        let first = self.at(if self.step > 0 { wanted.start } else { wanted.end.max(1) - 1 });
        first as usize..first as usize + wanted.len()
    }
}

/// The lines and the samples, if each of the cube's pixels is one of the image's.
fn axes(image: &MapGrid, cube: &MapGrid, shape: Shape) -> Option<[Axis; 2]> {
    let from = image.transform;
    let to = cube.transform;
    // The image's line and sample at a point that is given in the cube's.
    let place = |line: f64, sample: f64| {
        let east = to[0] + sample * to[1] + line * to[2] - from[0];
        let north = to[3] + sample * to[4] + line * to[5] - from[3];
        let area = from[1] * from[5] - from[2] * from[4];
        [(north * from[1] - east * from[4]) / area, (east * from[5] - north * from[2]) / area]
    };
    let lengths = [shape.lines, shape.samples];
    let axes = [0, 1].map(|axis| Axis {
        first: place(0.5, 0.5)[axis].floor() as i64,
        step: if place(1.0, 1.0)[axis] > place(0.0, 0.0)[axis] { 1 } else { -1 },
        length: lengths[axis],
    });
    let corners = [[0, 0], [shape.lines, 0], [0, shape.samples], lengths];
    let fits = |corner: &[usize; 2]| {
        let found = place(corner[0] as f64, corner[1] as f64);
        (0..2).all(|axis| {
            // The first edge of a pixel is its last one in a mirrored image.
            let edge = axes[axis].at(corner[axis]) as f64 + f64::from(axes[axis].step < 0);
            (found[axis] - edge).abs() <= TOLERANCE
        })
    };
    corners.iter().all(fits).then_some(axes)
}

struct Overlaid {
    image: Box<dyn CubeReader>,
    lines: Axis,
    samples: Axis,
    metadata: Metadata,
}

impl CubeReader for Overlaid {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn read_into(&self, window: &Window, block: &mut Block) -> Result<()> {
        let stored = Window {
            lines: self.lines.span(&window.lines),
            samples: self.samples.span(&window.samples),
            bands: window.bands.clone(),
        };
        let [down, across] = [self.lines, self.samples].map(|axis| axis.step as isize);
        if down > 0 && across > 0 {
            return self.image.read_into(&stored, block);
        }
        let mirrored = self.image.read(&stored)?;
        block.reshape(mirrored.data_type(), mirrored.interleave(), mirrored.shape());
        with_number!(mirrored.data_type(), T => {
            block.view_mut::<T>().assign(&mirrored.view().slice(s![..;down, .., ..;across]))
        });
        Ok(())
    }

    fn granule(&self) -> Shape {
        self.image.granule()
    }
}
