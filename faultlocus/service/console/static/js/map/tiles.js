// The optional base map: Web Mercator tiles, each drawn between its own corners.

const TILE_PX = 256;
const MAX_ZOOM = 19;
const MAX_DRAWN = 200;
const MAX_KEPT = 600;
const OPACITY = 0.5; // the feeder must stay the first thing that one sees

const images = new Map();

const longitudeOf = (column, count) => (column / count) * 360 - 180;
const latitudeOf = (row, count) => (Math.atan(Math.sinh(Math.PI * (1 - (2 * row) / count))) * 180) / Math.PI;
const rowOf = (latitude, count) => (count * (1 - Math.asinh(Math.tan((latitude * Math.PI) / 180)) / Math.PI)) / 2;

/** `loaded` is called whenever a further tile has come. */
export function drawTiles(context, camera, feeder, template, loaded) {
  const worldPx = 360 * feeder.eastScale * camera.scale;
  const zoom = Math.min(Math.max(Math.round(Math.log2(worldPx / TILE_PX)), 0), MAX_ZOOM);
  const count = 2 ** zoom;
  const tileAt = (corner) => {
    const { x, y } = camera.toFeeder(corner);
    const place = [((x / feeder.eastScale + 180) / 360) * count, rowOf(-y, count)];
    return place.map((each) => Math.min(Math.max(Math.floor(each), 0), count - 1));
  };
  const cornerOf = (column, row) => {
    const { x, y } = camera.toScreen({ x: longitudeOf(column, count) * feeder.eastScale, y: -latitudeOf(row, count) });
    return [Math.round(x), Math.round(y)];
  };
  const [[left, top], [right, bottom]] = [tileAt({ x: 0, y: 0 }), tileAt({ x: camera.width, y: camera.height })];
  if ((right - left + 1) * (bottom - top + 1) > MAX_DRAWN) return;
  context.globalAlpha = OPACITY;
  for (let column = left; column <= right; column++) {
    for (let row = top; row <= bottom; row++) {
      const image = tile(template.replace("{z}", zoom).replace("{x}", column).replace("{y}", row), loaded);
      const [[x0, y0], [x1, y1]] = [cornerOf(column, row), cornerOf(column + 1, row + 1)];
      if (image.complete && image.naturalWidth) context.drawImage(image, x0, y0, x1 - x0, y1 - y0);
    }
  }
  context.globalAlpha = 1;
}

function tile(address, loaded) {
  // Public tile servers refuse requests that name no origin.
  const image = images.get(address) ?? Object.assign(new Image(), { referrerPolicy: "strict-origin", src: address });
  image.onload = loaded;
  images.delete(address);
  images.set(address, image);
  if (images.size > MAX_KEPT) images.delete(images.keys().next().value);
  return image;
}
