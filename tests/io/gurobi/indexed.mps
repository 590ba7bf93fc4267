NAME 
OBJSENSE MAX
ROWS
 N  OBJ
 E  cap[A-1]
 L  mix(1,2)
 G  low-end 
 E  sum[a,b]
 E  band    
COLUMNS
    make[A-1]  OBJ       3
    make[A-1]  cap[A-1]  1
    make[A-1]  mix(1,2)  1
    make[A-1]  sum[a,b]  1
    make[B-2]  OBJ       -2
    make[B-2]  cap[A-1]  1
    make[B-2]  mix(1,2)  -1
    make[B-2]  low-end   1
    make[B-2]  sum[a,b]  1
    ship[a,b]  OBJ       1
    ship[a,b]  mix(1,2)  2.5
    ship[a,b]  low-end   1
    ship[a,b]  sum[a,b]  1
    ship[a,b]  band      -1
    ship(c,d)  cap[A-1]  2
    ship(c,d)  sum[a,b]  1
    off-peak  OBJ       0.5
    off-peak  low-end   -1
    off-peak  sum[a,b]  1
    off-peak  band      0.125
    x[-1]     OBJ       1
    x[-1]     mix(1,2)  1
    x[-1]     sum[a,b]  1
    x[-1]     band      3
    Rgcap[A-1]  cap[A-1]  1
    Rgband    band      1
RHS
    RHS1      OBJ       -7
    RHS1      cap[A-1]  9
    RHS1      mix(1,2)  8
    RHS1      low-end   -2
    RHS1      sum[a,b]  5
    RHS1      band      7
BOUNDS
* Note: variable lower bounds are 0 unless specified otherwise
 FR BND1      make[B-2]
 MI BND1      ship[a,b]
 UP BND1      ship[a,b]  4
 LO BND1      ship(c,d)  1
 UP BND1      ship(c,d)  4
 LO BND1      off-peak  -3
 FX BND1      x[-1]     2
 UP BND1      Rgcap[A-1]  8
 UP BND1      Rgband    10
ENDATA
