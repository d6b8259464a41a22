! A field in a COMMON block, of LAYERS layers of 1 MiB each.
program layers
  integer(8) :: field(131072, LAYERS), total
  common /state/ field
  do k = 1, LAYERS
    field(:, k) = [(int(i, 8) * k, i = 1, 131072)]
  end do
  total = 0
  do k = 1, LAYERS
    total = mod(total * 31 + sum(field(:, k)), 1000000007_8)
  end do
  print *, total
end program
