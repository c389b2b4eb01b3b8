//! Decides which empty pixels are gaps to fill, which are too wide, and which lie outside the swath.
//!
//! It works in place on maps of two bits a pixel, with a row or two of counters beside them.

use crate::cube::{Mask, PixelKind, PixelMap};

use PixelKind::{Gap, Left, Measured, Outside};

/// While the line is being scanned: a pixel that is empty because it holds no data, as opposed to
/// one that is only masked or saturated, which is a [`Gap`] from the start.
pub const VOID: PixelKind = Left;
/// The same, but masked as well.
pub const MASKED_VOID: PixelKind = Outside;
/// A masked run this thick, between measured pixels, is damage even where it reaches the edge.
const THIN: usize = 3;

/// Turns a map of [`Measured`], [`Gap`], [`VOID`] and [`MASKED_VOID`] pixels into the final one.
/// Those of `other_ground` count as outside the swath, and connect nothing to the edge. Gives the
/// number of other masked pixels that lie outside it.
pub fn classify(pixels: &mut PixelMap, other_ground: &Mask, max_gap: usize) -> usize {
    let given = (pixels.count(MASKED_VOID) > 0).then(|| pixels.clone());
    let masked = given.iter().flat_map(|given| {
        let all = ndarray::indices(given.dim()).into_iter();
        all.filter(|&(y, x)| given.get(y, x) == MASKED_VOID && !other_ground.contains(y, 0, x))
            .map(move |(line, sample)| (given, line, sample))
    });
    for (given, line, sample) in masked.clone() {
        pixels.set(line, sample, if is_thin(given, line, sample) { Gap } else { VOID });
    }
    other_ground.iter().for_each(|(line, _, sample)| pixels.set(line, sample, Outside));
    outline(pixels, max_gap);
    masked.filter(|&(_, line, sample)| pixels.get(line, sample) == Outside).count()
}

/// Whether measured pixels lie close on both sides of a masked one, down or across.
fn is_thin(pixels: &PixelMap, line: usize, sample: usize) -> bool {
    let (lines, samples) = pixels.dim();
    let reach = |down: isize, across: isize| {
        let ray = (1..=THIN as isize).map_while(|far| {
            let y = line.checked_add_signed(far * down).filter(|&y| y < lines)?;
            let x = sample.checked_add_signed(far * across).filter(|&x| x < samples)?;
            Some(pixels.get(y, x)).filter(|&kind| kind != VOID)
        });
        ray.into_iter().position(|kind| kind == Measured)
    };
    let thickness = |down, across| Some(reach(down, across)? + 1 + reach(-down, -across)?);
    [thickness(1, 0), thickness(0, 1)].into_iter().flatten().any(|thickness| thickness <= THIN)
}

fn outline(pixels: &mut PixelMap, max_gap: usize) {
    let (lines, samples) = pixels.dim();
    let mut line_has_data = vec![false; lines];
    let mut column_has_data = vec![false; samples];
    for (line, sample) in ndarray::indices((lines, samples)) {
        if pixels.get(line, sample) == Measured {
            (line_has_data[line], column_has_data[sample]) = (true, true);
        }
    }
    let down = Axis::new(&line_has_data);
    let across = Axis::new(&column_has_data);
    flood(pixels, &down.kept, &across.kept);
    for (&line, &(sample, sides)) in
        down.kept.iter().flat_map(|line| across.lost.iter().map(move |lost| (line, lost)))
    {
        inherit(pixels, (line, sample), sides.map(|side| (line, side)));
    }
    for &(line, sides) in &down.lost {
        (0..samples)
            .for_each(|sample| inherit(pixels, (line, sample), sides.map(|side| (side, sample))));
    }
    for (line, sample) in ndarray::indices((lines, samples)) {
        if pixels.get(line, sample) == VOID {
            pixels.set(line, sample, Gap);
        }
    }
    leave_wide_gaps(pixels, max_gap + 1);
}

/// The lines or the columns, parted into those lost from end to end within the swath and the rest.
struct Axis {
    kept: Vec<usize>,
    /// Each with the nearest kept one before and after it.
    lost: Vec<(usize, [usize; 2])>,
}

impl Axis {
    fn new(has_data: &[bool]) -> Self {
        let measured: Vec<_> = (0..has_data.len()).filter(|&index| has_data[index]).collect();
        let lost: Vec<_> = (measured.array_windows())
            .flat_map(|&[before, after]| {
                (before + 1..after).map(move |index| (index, [before, after]))
            })
            .collect();
        let is_kept = |index: &usize| lost.binary_search_by_key(index, |lost| lost.0).is_err();
        Self { kept: (0..has_data.len()).filter(is_kept).collect(), lost }
    }
}

/// Marks the void pixels that reach the edge, in the image without its lost lines and columns.
/// Those then connect nothing along themselves, and do not cut off a bay that they cross.
fn flood(pixels: &mut PixelMap, lines: &[usize], samples: &[usize]) {
    let height = lines.len();
    let width = samples.len();
    let is_void = |pixels: &PixelMap, y: usize, x: usize| pixels.get(lines[y], samples[x]) == VOID;
    let sides = (0..height).flat_map(|y| [(y, 0), (y, width - 1)]);
    let ends = (0..width).flat_map(|x| [(0, x), (height - 1, x)]);
    let mut seeds = Vec::new();
    for edge in sides.chain(ends) {
        seeds.push(edge);
        while let Some((y, x)) = seeds.pop() {
            if !is_void(pixels, y, x) {
                continue;
            }
            let first = (0..x).rfind(|&x| !is_void(pixels, y, x)).map_or(0, |x| x + 1);
            let end = (x..width).find(|&x| !is_void(pixels, y, x)).unwrap_or(width);
            (first..end).for_each(|x| pixels.set(lines[y], samples[x], Outside));
            for y in [y.wrapping_sub(1), y + 1].into_iter().filter(|&y| y < height) {
                let starts_run = |&x: &usize| {
                    is_void(pixels, y, x) && (x == first || !is_void(pixels, y, x - 1))
                };
                seeds.extend((first..end).filter(starts_run).map(|x| (y, x)));
            }
        }
    }
}

/// A void pixel of a lost line or column is damage only where swath lies on both sides.
fn inherit(pixels: &mut PixelMap, (line, sample): (usize, usize), sides: [(usize, usize); 2]) {
    if pixels.get(line, sample) == VOID && sides.iter().any(|&(y, x)| pixels.get(y, x) == Outside) {
        pixels.set(line, sample, Outside);
    }
}

/// Leaves every pixel that a square of `side` covers while lying within a gap.
fn leave_wide_gaps(pixels: &mut PixelMap, side: usize) {
    let (lines, samples) = pixels.dim();
    // For each column: how many gap pixels end at this line, and the first line not yet left.
    let (mut depth, mut unmarked) = (vec![0; samples], vec![0; samples]);
    for line in 0..lines {
        for (sample, depth) in depth.iter_mut().enumerate() {
            *depth = if pixels.get(line, sample) == Gap { *depth + 1 } else { 0 };
        }
        let mut first = 0;
        for run in depth.chunk_by(|a, b| (*a >= side) == (*b >= side)) {
            if run[0] >= side && run.len() >= side {
                for (sample, unmarked) in
                    unmarked.iter_mut().enumerate().skip(first).take(run.len())
                {
                    ((line + 1 - side).max(*unmarked)..=line)
                        .for_each(|y| pixels.set(y, sample, Left));
                    *unmarked = line + 1;
                }
            }
            first += run.len();
        }
    }
}

/// The side of the largest square that fits into a gap that will be filled.
pub fn thickest_gap(pixels: &PixelMap) -> usize {
    let (lines, samples) = pixels.dim();
    // The largest square whose lower right corner is at each sample of a line, after one zero.
    let mut above = vec![0; samples + 1];
    let mut here = vec![0; samples + 1];
    let mut thickest = 0;
    for line in 0..lines {
        for sample in 0..samples {
            let side = 1 + here[sample].min(above[sample]).min(above[sample + 1]);
            here[sample + 1] = if pixels.get(line, sample) == Gap { side } else { 0 };
            thickest = thickest.max(here[sample + 1]);
        }
        std::mem::swap(&mut above, &mut here);
    }
    thickest
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Given: `.` measured, `m` masked, `n` no data, `b` both, `c` cloud.
    /// Got: `.`, `g` gap, `L` left, `o` outside.
    fn classified(rows: &[&str], max_gap: usize) -> Vec<String> {
        let mut pixels = PixelMap::new(rows.len(), rows[0].len());
        let mut clouds = Mask::empty(crate::cube::Shape::from_dim((rows.len(), 1, rows[0].len())));
        for (line, row) in rows.iter().enumerate() {
            for (sample, letter) in row.chars().enumerate() {
                pixels.set(line, sample, ".mnb".find(letter).map_or(VOID, |at| PixelKind::ALL[at]));
                if letter == 'c' {
                    clouds.insert(line, 0, sample);
                }
            }
        }
        classify(&mut pixels, &clouds, max_gap);
        let letter = |line, sample| char::from(b".gLo"[pixels.get(line, sample) as usize]);
        (0..rows.len())
            .map(|line| (0..rows[0].len()).map(|sample| letter(line, sample)).collect())
            .collect()
    }

    #[test]
    fn no_data_that_reaches_the_edge_is_outside_and_a_mask_is_not() {
        let given = ["nn....m", "nnnn...", "n..n.n.", "m......"];
        assert_eq!(classified(&given, 16), ["oo....g", "oooo...", "o..o.g.", "g......"]);
    }

    #[test]
    fn lost_lines_and_columns_are_damage_between_swath_and_connect_nothing() {
        let given = ["nn..n..", "n...nn.", "nnnnnnn", "nn..n..", "n...n.."];
        assert_eq!(classified(&given, 16), ["oo..g..", "o...gg.", "ooggggg", "oo..g..", "o...g.."]);
    }

    #[test]
    fn a_bay_stays_outside_beyond_a_lost_line() {
        let given = ["..n..", "..n..", "nnnnn", "..n..", "....."];
        assert_eq!(classified(&given, 16), ["..o..", "..o..", "ggogg", "..o..", "....."]);
    }

    #[test]
    fn a_thin_masked_run_is_damage_wherever_it_ends_and_a_thick_one_is_not() {
        let given = [".bbb.bbbb.", ".bbb.bbbb.", "..........", "bbb....nnn", ".........."];
        let expected = [".ggg.oooo.", ".ggg.oooo.", "..........", "ggg....ooo", ".........."];
        assert_eq!(classified(&given, 16), expected);
    }

    #[test]
    fn clouds_stay_empty_and_lead_no_hole_to_the_edge() {
        assert_eq!(classified(&["c....", "ccn.c", "...c."], 16), ["o....", "oog.o", "...o."]);
    }

    #[test]
    fn empty_lines_at_an_end_are_outside() {
        assert_eq!(classified(&["nnn", "...", "mmm"], 16), ["ooo", "...", "ggg"]);
        assert_eq!(classified(&["nn", "nn"], 16), ["oo", "oo"]);
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(200))]
        #[test]
        fn a_pixel_is_left_exactly_where_a_wider_square_covers_it(
            rows in prop::collection::vec("(m|m|m|m|m|m|\\.){9}", 8), max_gap in 0..4usize,
        ) {
            let got = classified(&rows.iter().map(String::as_str).collect::<Vec<_>>(), max_gap);
            let side = max_gap + 1;
            let fits = |y: usize, x: usize| {
                (y..y + side).all(|y| rows.get(y).and_then(|row| row.get(x..x + side)).is_some_and(|row| !row.contains('.')))
            };
            for (line, sample) in ndarray::indices((8, 9)) {
                let covered = (line.saturating_sub(max_gap)..=line).any(|y| (sample.saturating_sub(max_gap)..=sample).any(|x| fits(y, x)));
                prop_assert_eq!(got[line].as_bytes()[sample] == b'L', covered);
            }
        }
    }
}
