\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize
  3 make[A-1] - 2 make[B-2] + ship[a,b] + 0.5 off-peak + x[-1] + 7 Constant
Subject To
 cap[A-1]: make[A-1] + make[B-2] + 2 ship(c,d) + Rgcap[A-1] = 9
 mix(1,2): make[A-1] - make[B-2] + 2.5 ship[a,b] + x[-1] <= 8
 low-end: make[B-2] + ship[a,b] - off-peak >= -2
 sum[a,b]: make[A-1] + make[B-2] + ship[a,b] + ship(c,d) + off-peak + x[-1]
   = 5
 band: - ship[a,b] + 0.125 off-peak + 3 x[-1] + Rgband = 7
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 make[B-2] free
 -infinity <= ship[a,b] <= 4
 1 <= ship(c,d) <= 4
 off-peak >= -3
 x[-1] = 2
 Rgcap[A-1] <= 8
 Rgband <= 10
 Constant = 1
End
