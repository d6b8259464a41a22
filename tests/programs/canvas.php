<?php
// GD is an extension, which PHP opens with RTLD_DEEPBIND. The argument is the side in pixels.
$side = (int)$argv[1];
$image = imagecreatetruecolor($side, $side);
for ($y = 0; $y < $side; $y++) {
    imageline($image, 0, $y, intdiv($side, 3), $y, $y * 7919 % 0xffffff);
}
imageflip($image, IMG_FLIP_VERTICAL);
$sum = 0;
for ($y = 0; $y < $side; $y++) {
    $sum += ($y + 1) * imagecolorat($image, intdiv($y, 2), $y);
}
echo $sum, "\n";
